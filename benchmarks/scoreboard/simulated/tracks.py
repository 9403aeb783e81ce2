"""Anonymous transmitters that switch and move."""

import itertools
import math
import tomllib
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.scoreboard.cases import Moment, Solved, Trial
from benchmarks.scoreboard.simulated.trials import case, trial
from benchmarks.scoreboard.tally import partners
from sensor_sim.scenario_file import scenario_text
from sensor_sim.scenes import summed
from sensor_sim.scenes.sites import APART_M, field, standing


def count_ids(solved: Solved) -> dict[str, list[float]]:
    return {"ids_given": [len({x.id for _, report in solved for x in report.transmitters})]}


def _turns(seed: int) -> Trial:
    return trial(summed.taking_turns(seed, 300), seed, 300, extras=count_ids)


def _newcomer(seed: int) -> Trial:
    def extras(solved: Solved) -> dict[str, list[float]]:
        seen, before = [], 0
        for moment, report in solved:
            listed = len(report.transmitters)
            if len(moment.truth) == 3:
                seen.append(listed > before or listed == 3)
            elif not moment.switching:
                before = listed
        return {"seen": seen}

    return trial(summed.newcomer(seed), seed, 125, extras=extras)


def _two_vans(seed: int) -> Trial:
    def part(_: int, moment: Moment) -> str | None:
        if moment.switching:
            return None
        if len(moment.truth) == 1:
            return "one"
        return "two" if math.dist(*(x[1:3] for x in moment.truth)) >= APART_M else None

    return trial(summed.two_vans(seed), seed, summed.SECOND_VAN_S[1] + 30, part=part)


def _snapshots(seed: int) -> Trial:
    moments = []
    for minute in range(30):
        single = trial(summed.snapshot(seed, minute), seed, 1)
        (moment,) = single.moments
        start_s = moment.window.start_s + 60 * minute
        window = replace(moment.window, start_s=start_s, end_s=start_s + 1)
        moments.append(moment._replace(window=window))
    return Trial(single.area, moments, ids=False)


def _two_standing(seed: int) -> Trial:
    def extras(solved: Solved) -> dict[str, list[float]]:
        counts = [len(report.transmitters) for _, report in solved]
        return {"count_changes": [a != b for a, b in itertools.pairwise(counts)]}

    return trial(field(transmitters=standing(seed, 2)), seed, 100, last=96, extras=extras)


def _switching(seed: int) -> Iterator[Trial]:
    for name, step in ("on", 1), ("off", -1):

        def extras(solved: Solved, step: int = step) -> dict[str, list[float]]:
            (_, before), (moment, after) = solved
            # Of two that were taken for one, one can go off and leave the count as it was.
            counts = len(before.transmitters) + step, len(moment.truth)
            return {"seen": [len(after.transmitters) in counts]}

        def part(index: int, _: Moment, name: str = name) -> str | None:
            return name if index - summed.SWITCH_S in (-1, 3) else None

        scenario = summed.switching(seed, on=step > 0)
        yield trial(scenario, seed, summed.SWITCH_S + 4, part=part, extras=extras)


def _crossing(seed: int) -> Trial:
    def extras(solved: Solved) -> dict[str, list[float]]:
        first, last = ([x and x.id for _, x in partners(*solved[index])] for index in (10, -1))
        return {"ids_kept": [first == last and None not in first]}

    return trial(summed.crossing(), seed, 135, extras=extras)


def _built_in(name: str, seed: int, windows: int) -> Trial:
    return trial(summed.shifted(tomllib.loads(scenario_text(name)), seed), seed, windows)


def _sectors(seed: int) -> Iterator[Trial]:
    for part, count, keys in ("named", 1, {"named": True}), ("one", 1, {}), ("two", 2, {}):
        yield trial(summed.on_sectors(seed, count, **keys), seed, 8, last=1, part=part)


def _hunt(seed: int) -> Iterator[Trial]:
    turning = {"antenna": {"beamwidth_deg": 60, "turn_deg_s": 67}}
    for part, keys in ("all-round", {}), ("turning", turning):
        yield trial(summed.hunt(seed, **keys), seed, 420, last=1, part=part)


CASES = [
    case("turns", (10, 3), "In the town, three radios take turns of 2 to 8 s.", _turns),
    case(
        "newcomer",
        (24, 5),
        "In the town, one comes and goes, 5 dB under two that never stop.",
        _newcomer,
    ),
    case(
        "two-vans",
        (30, 4),
        "In the town, a second van keys up for a minute beside one that drives. `two` has the "
        "windows in which they are 300 m or more apart, and `one` those before and after.",
        _two_vans,
    ),
    case(
        "driving",
        (10, 1),
        "In the town, one drives past sensors whose gains spread by 6 dB.",
        lambda seed: trial(summed.drive(seed), seed, 300),
    ),
    case("snapshots", (16, 3), "In the town, unrelated windows a minute apart.", _snapshots),
    case("two-standing", (28, 4), "Two stand in the field; windows 5 to 100.", _two_standing),
    case(
        "switching",
        (40, 8),
        "In the field, one switches beside one or two others. The window before is scored, and "
        "the third after.",
        _switching,
    ),
    case("crossing", (16, 3), "In the field, two pass within 100 m at 10 m/s.", _crossing),
    case(
        "demo",
        (20, 3),
        "The simulator's `demo` scenario, for a minute.",
        lambda seed: _built_in("demo", seed, 60),
    ),
    case(
        "sectors",
        (20, 5),
        "Four masts of four 80° sectors hear a name, or one or two in summed power; window 8.",
        _sectors,
    ),
    case(
        "millimetre-wave",
        (2, 0),
        "The simulator's scenario of that name: five masts of six sectors, in rain.",
        lambda seed: _built_in("millimetre-wave", seed, 300),
    ),
    case(
        "hunt",
        (5, 0),
        "One receiver drives streets 400 m apart, with a plain antenna or one that turns. It is "
        "scored after seven minutes.",
        _hunt,
    ),
]
