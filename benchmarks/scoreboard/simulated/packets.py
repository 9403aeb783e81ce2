"""Tags and phones."""

import itertools

from benchmarks.scoreboard.cases import WHOLE, Moment, Solved, Trial
from benchmarks.scoreboard.simulated.trials import case, trial
from sensor_sim.scenes import packets
from testbed.simulation import true_places, windowed

_STAY_WINDOWS, _STAYS, _SETTLING_WINDOWS = 40, 8, 7


def _rooms(seed: int) -> Trial:
    scenario, rooms = packets.rooms(seed, _STAY_WINDOWS * packets.ROOM_WINDOW_S, _STAYS)
    area, run = windowed(scenario, seed, _STAY_WINDOWS * _STAYS)
    moments, stays = [], []  # the latter of the scored windows
    for window, step in run:
        if step.switching or "phone" not in window.named:
            moments.append(Moment(window))
        else:
            (place,) = true_places(step, step.truth)
            moments.append(Moment(window, WHOLE, [place._replace(name="phone")]))
            stays.append(place.name)

    def extras(solved: Solved) -> dict[str, list[float]]:
        said = [next((x.zone for x in report.transmitters), None) for _, report in solved]
        pairs, changes = list(zip(stays, said, strict=True)), []
        for _, stay in itertools.groupby(pairs, key=lambda pair: pair[0]):
            resting = list(stay)[_SETTLING_WINDOWS - 1 :]
            changes += [before != after for before, after in itertools.pairwise(resting)]
        return {
            "room_right": [rooms[stay] == zone for stay, zone in pairs],
            "room_changes": [each * 3600 / area.window_s for each in changes],
        }

    return Trial(area, moments, extras=extras)


CASES = [
    case(
        "sparse-tags",
        (12, 2),
        "In the field, 30 tags each reach about three of 40 receivers; window 6.",
        lambda seed: trial(packets.sparse_tags(), seed, 6, last=1),
    ),
    case(
        "storeys",
        (30, 5),
        "Six tags in a house of three storeys, each 12 by 9 m with four nodes; window 10.",
        lambda seed: trial(packets.house(6), seed, 10, last=1),
    ),
    case(
        "rooms",
        (12, 3),
        "A phone moves between the eight rooms of two storeys, with a node in each.",
        _rooms,
    ),
]
