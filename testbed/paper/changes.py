"""Changes of the scene between two windows."""

from collections.abc import Callable

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.units import Truth
from testbed.paper.scenarios import FIXED_M, Cell, read
from testbed.paper.trials import Case, locate

CHANGES: dict[str, Callable[[Truth], Truth]] = {
    "nothing": lambda t: t,
    "one appears": lambda t: t._replace(
        positions=FIXED_M[:3], powers_dbm=np.append(t.powers_dbm, 28)
    ),
    "one vanishes": lambda t: t._replace(positions=t.positions[:1], powers_dbm=t.powers_dbm[:1]),
    "one jumps": lambda t: t._replace(positions=FIXED_M[[0, 2]]),
    "α falls to 2.5": lambda t: t._replace(alpha=2.5),
}


def after_change(cell: Cell, case: Case, change: str) -> tuple[Truth, Estimate, Estimate]:
    """The truth, the warm estimate and the cold one, in the second window after the change."""
    estimate, truth = locate(cell, case), CHANGES[change](case.truth)
    for _ in range(2):
        case = case._replace(rss_dbm=read(case.sensors_m, truth, case.rng))
        estimate = locate(cell, case, estimate)
    return truth, estimate, locate(cell, case)
