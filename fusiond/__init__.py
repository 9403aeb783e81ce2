"""Count and locate radio transmitters from received signal strength."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fusiond.estimator.api import locate
    from fusiond.estimator.estimate import Estimate

__version__ = "0.1.0"
__all__ = ["Estimate", "locate"]


def __getattr__(name: str) -> Any:
    # On first use, so that `fusiond --help` and `fusiond feed` load neither numpy nor numba.
    if name == "locate":
        from fusiond.estimator.api import locate

        globals()[name] = locate
    elif name == "Estimate":
        from fusiond.estimator.estimate import Estimate

        globals()[name] = Estimate
    else:
        raise AttributeError(f"module 'fusiond' has no attribute {name!r}")
    return globals()[name]
