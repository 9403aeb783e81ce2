"""Count and locate radio transmitters from received signal strength."""

import importlib
import typing

from fusiond.version import __version__ as __version__

if typing.TYPE_CHECKING:
    from fusiond.estimator.api import locate
    from fusiond.estimator.estimate import Estimate
    from fusiond.replaying import replay

__all__ = ["Estimate", "locate", "replay"]
_HOMES = {"Estimate": "estimator.estimate", "locate": "estimator.api", "replay": "replaying"}


def __getattr__(name: str) -> typing.Any:
    # On first use, so that `fusiond --help` and `fusiond feed` load neither numpy nor numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'fusiond' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"fusiond.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
