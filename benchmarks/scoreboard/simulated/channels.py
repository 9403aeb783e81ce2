"""Radios that are heard through the rows of rtl_power."""

import numpy as np

from benchmarks.scoreboard.cases import WHOLE, Moment, Solved, Trial
from benchmarks.scoreboard.simulated.trials import case
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.window import Window
from sensor_sim.scenes.sweeps import SENSORS, Air, three_radios
from testbed.simulation import START_S
from testbed.sweeps import compare, history, swept

_SECONDS = 120


def _moment(air: Air, window: Window) -> Moment:
    # A sweep that ends in the window began up to a second before it.
    first_s, last_s = window.start_s - START_S - 1, window.end_s - START_S
    truth, switching = [], []
    for number, radio in enumerate(air.radios):
        place = TruePlace(f"radio{number}", radio.x_m, radio.y_m)
        if any(start_s <= first_s and last_s <= end_s for start_s, end_s in radio.spans_s):
            truth.append(place)
        elif any(start_s < last_s and first_s < end_s for start_s, end_s in radio.spans_s):
            switching.append(place)
    return Moment(window, WHOLE, truth, switching)


def _channels(seed: int) -> Trial:
    air = Air(three_radios(seed, _SECONDS), seed)
    phases = np.random.default_rng([seed, 3]).uniform(0.05, 0.95, len(SENSORS)).tolist()
    area, windows = swept(air, _SECONDS, phases)

    def extras(solved: Solved) -> dict[str, list[float]]:
        logged = compare(air, history(area, (report for _, report in solved)))
        return {
            "logged": [logged.timely / logged.sent],
            "further_rows": [logged.further / logged.sent],
        }

    return Trial(area, [_moment(air, window) for window in windows], extras=extras)


CASES = [
    case(
        "channels",
        (6, 1),
        "Three radios speak on two channels, and eight nodes sweep them out of step.",
        _channels,
    )
]
