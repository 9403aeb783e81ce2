# numba's extension interface has no types.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, import-untyped, override"
"""How the kernels are compiled, and where the machine code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # infinity and NaN keep their meaning
    "no_cfunc_wrapper": True,
    "_nrt": False,  # nothing is allocated, so no reference needs counting
}


@functools.cache
def source_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """A function that only other kernels call. It is compiled, and cached, with its entry."""
    return _link_into_callers(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A small kernel, of which each caller gets its own copy."""
    return _link_into_callers(function, forceinline=True)


def entry(function: Function) -> Function:
    """Compiles a function that Python calls, and caches it wherever that is possible."""
    return _compile(function, nogil=True)


def brief_entry(function: Function) -> Function:
    """One that keeps the GIL, since it takes less time than getting that back would."""
    return _compile(function, nogil=False)


def _compile(function: Function, nogil: bool) -> Function:
    # numba checks only the file that holds a function, and would go on using the old code of a
    # callee in another. It names the cache after the function, so the name carries every source.
    here = Path(__file__).parent
    for folder in here, here.with_name("model"), Path(function.__code__.co_filename).parent:
        function.__qualname__ += f"_{source_digest(folder)}"
    compiled = numba.jit(**_OPTIONS, nogil=nogil)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package nor the home directory can be written to
        _cache_in_temporary_folder(compiled)
    return cast(Function, compiled)


def _link_into_callers(function: Function, forceinline: bool) -> Function:
    """What `numba.jit` would do, short of making machine code.

    numba optimises and assembles each function together with all that it calls, so a kernel five
    calls deep is compiled five times. Leaving that to the entry halves the first start.
    """
    target = cpu_target.target_context

    @functools.cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        options = _OPTIONS | {
            "nopython": True,
            "no_cpython_wrapper": True,
            "forceinline": forceinline,
        }
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = True
        library = target.codegen().create_library(function.__name__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library
        )

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return translate(tuple(map(numba.types.unliteral, arguments))).signature

    templates.infer_global(function, numba.types.Function(Typing))

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = translate(signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    return function


def _cache_in_temporary_folder(compiled: Any) -> None:
    if not hasattr(os, "getuid"):
        return
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        folder = Path(tempfile.gettempdir()) / f"fusiond-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # A cache is code: use only a folder that nobody else can have filled.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            config.CACHE_DIR = str(folder)
            compiled.enable_caching()
    except (OSError, RuntimeError):
        pass  # every start compiles
    finally:
        config.CACHE_DIR = configured
