"""How the kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # infinity and NaN keep their meaning
    "no_cfunc_wrapper": True,
    "_nrt": False,  # nothing is allocated, so no reference needs counting
}


def source_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """Compiles a function that only other kernels call. Its code is cached within theirs."""
    return cast(Function, numba.jit(no_cpython_wrapper=True, **_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compiles a function that Python calls, and caches it wherever that is possible."""
    # numba checks only the file that holds a function, and would go on using the old code of a
    # callee in another. It names the cache after the function, so the name carries every source.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.jit(**_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package nor the home directory can be written to
        _cache_in_temporary_folder(compiled)
    return cast(Function, compiled)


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
