"""The compiled code's cache, and what loading it brings along."""

import os
import subprocess
import sys

from fusiond.estimator.api import warm_up

CALLER = """
from callee import value
from fusiond.compiled.compiling import entry

@entry
def call():
    return value()

print(call(), sum(call.stats.cache_hits.values()))
"""
CALLEE = """
from fusiond.compiled.compiling import kernel

@kernel
def value():
    return {}
"""


def python(*arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", *map(str, arguments)]
    return subprocess.check_output(command, env=inherited | environment, text=True).split()


def test_a_change_in_a_callee_in_another_file_is_never_served_from_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert python(tmp_path / "caller.py") == ["1", "0"]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert python(tmp_path / "caller.py") == ["2", "0"]


def test_code_is_cached_where_neither_package_nor_home_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    environment = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert python(tmp_path / "caller.py", **environment) == ["1", "0"]
    assert python(tmp_path / "caller.py", **environment) == ["1", "1"]

    (tmp_path / f"fusiond-cache-{os.getuid()}").chmod(0o777)  # anyone could have put code there
    assert python(tmp_path / "caller.py", **environment) == ["1", "0"]


def test_the_default_method_loads_none_of_the_heavy_libraries():
    warm_up()
    code = "import sys, fusiond.estimator.api as api; api.warm_up(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numba" in modules
    assert not {"scipy.optimize", "sklearn", "osqp"} & set(modules)
