"""How far the stated probability of the count can be trusted, on each kind of site."""

import math
from functools import partial

from benchmarks.scoreboard.cases import Solved, Trial
from benchmarks.scoreboard.simulated.trials import case, trial
from sensor_sim.scenes.sites import SECTORS, Keys
from sensor_sim.scenes.summed import counted

_LEAST_PROBABILITY = 1e-4


def _log_loss(solved: Solved) -> dict[str, list[float]]:
    stated = (report.count_probability.get(len(moment.truth), 0.0) for moment, report in solved)
    return {"log_loss": [-math.log(max(each, _LEAST_PROBABILITY)) for each in stated]}


def _counted(site: Keys, seed: int) -> Trial:
    return trial(counted(seed, **site), seed, 20, last=1, extras=_log_loss)


CASES = [
    case("counts/town", (120, 32), "0 to 3 stand in the town; window 20.", partial(_counted, {})),
    case(
        "counts/storey",
        (120, 8),
        "The same sites, whose site file now names one storey. That changes no physics.",
        partial(_counted, {"storeys": {"ground": 0}}),
    ),
    case(
        "counts/sectors",
        (60, 8),
        "The same under four masts of four sectors.",
        partial(_counted, SECTORS),
    ),
]
