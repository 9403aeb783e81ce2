"""Floors that move, signals that look like floors, and sensors that are broken."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.scoreboard.cases import Solved, Trial
from benchmarks.scoreboard.simulated.trials import case, trial
from fusiond.tracking.report import Status
from sensor_sim.scenes import floors, packets, summed

_STEADY_WINDOWS = 60


def _quiet_band(seed: int) -> Iterator[Trial]:
    def extras(solved: Solved) -> dict[str, list[float]]:
        return {"phantom_ok": [x.status == Status.OK and bool(x.transmitters) for _, x in solved]}

    yield trial(floors.quiet_band(seed, 400), seed, 400, part="empty", extras=extras)
    yield trial(floors.quiet_band(seed, 400, count=1), seed, 60, last=1, part="one")


def _steady_signal(seed: int) -> Iterator[Trial]:
    def extras(solved: Solved) -> dict[str, list[float]]:
        return {"clear_ok": [x.status == Status.OK and not x.transmitters for _, x in solved]}

    windows = floors.ONSET_S + 1 + _STEADY_WINDOWS
    for shape in floors.SHAPES:
        scenario = floors.steady_signal(seed, shape)
        made = trial(scenario, seed, windows, _STEADY_WINDOWS, shape, extras=extras)
        if shape != "radio":  # it has no place, and no count is the right one
            made = replace(made, moments=[each._replace(truth=None) for each in made.moments])
        yield made


def _blame(faulty: set[str], solved: Solved) -> dict[str, list[float]]:
    """A sensor is doubted if its health is not `ok`, or a note names it."""
    _, report = solved[-1]
    notes = " ".join(report.notes)
    doubted = {x.name for x in report.sensors if x.health != "ok" or f"sensor '{x.name}'" in notes}
    return {
        "named": [doubted >= faulty] if faulty else [],
        "blamed": [x.name in doubted for x in report.sensors if x.name not in faulty],
    }


def _broken(seed: int) -> Iterator[Trial]:
    for fault in summed.FAULTS:
        scenario, faulty = summed.broken_sensors(seed, fault)
        yield trial(scenario, seed, 40, last=1, part=fault, extras=partial(_blame, faulty))


def _loud_node(seed: int) -> Iterator[Trial]:
    for nodes, side_m in (4, 10), (6, 12), (40, 40):
        for faulty in {packets.LOUD_NODE}, set():
            scenario = packets.loud_node(nodes, side_m, 22 * len(faulty))
            part = f"of-{nodes:02}" if faulty else "sound"
            yield trial(scenario, seed, 20, last=1, part=part, extras=partial(_blame, faulty))


CASES = [
    case(
        "quiet-band",
        (12, 2),
        "In the town, floors spread by 5 dB and swing by 6, and a quarter of them jump by 8. "
        "Nothing is on the air, or one is from the start and is scored at window 60.",
        _quiet_band,
    ),
    case(
        "steady-signal",
        (16, 3),
        "In the town, after a quiet start, a signal that does not fade lifts four sensors by 10 dB "
        "or more for a minute: a radio, or in no shape that a radio gives, four neighbours or "
        "any four.",
        _steady_signal,
    ),
    case(
        "broken",
        (28, 4),
        "In the field, 2 of 20 sensors are stuck or 25 dB off, from the start or after 10 s; "
        "window 40.",
        _broken,
    ),
    case(
        "loud-node",
        (8, 1),
        "One node of 4, 6 or 40 reads six tags 22 dB too high, or none does; window 20.",
        _loud_node,
    ),
]
