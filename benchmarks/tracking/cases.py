"""Cases on the paper's field. Each takes the seeds of its sites and gives rows of the table."""

import itertools
import statistics
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from benchmarks.tracking.sites import Row, field, follow, ids, simulate, standing
from fusiond.knowledge.health import Health
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score

SWITCH_WINDOW = 20
FAULTY_WINDOWS = 40


def two_standing(seeds: Iterable[int], cold: bool, windows: int = 200) -> list[Row]:
    early, late, changes = Score(), Score(), []
    for seed in seeds:
        run = list(follow(field(transmitters=standing(seed, 2)), seed, windows, cold))
        for score, (report, truth) in ((early, run[4]), (late, run[-1])):
            score.add(truth, report.transmitters)
        counts = [len(report.transmitters) for report, _ in run]
        changes += [before != after for before, after in itertools.pairwise(counts)]
    return [
        Row("ellipses that hold the truth, window 5", early.coverage),
        Row(f"ellipses that hold the truth, window {windows}", late.coverage),
        Row("windows in which the count changes", statistics.fmean(changes)),
        Row("count right, window 5", early.count_accuracy),
        Row(f"count right, window {windows}", late.count_accuracy),
        Row("median error in m, window 5", early.error_m(0.5)),
        Row(f"median error in m, window {windows}", late.error_m(0.5)),
    ]


def switching(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Beside one or two standing transmitters, another comes on or goes off."""
    seen: dict[str, list[bool]] = {"start_s": [], "stop_s": []}
    kept = []
    for seed in seeds:
        for key, step in (("start_s", 1), ("stop_s", -1)):
            transmitters = standing(seed, 2 + seed % 2)
            transmitters["x0"][key] = SWITCH_WINDOW
            run = list(follow(field(transmitters=transmitters), seed, SWITCH_WINDOW + 3, cold, 4))
            before, after = run[-4], run[-1]
            # Of two that were taken for one, one can go off and leave the count as it was.
            counts = len(before[0].transmitters) + step, len(after[1])
            seen[key].append(len(after[0].transmitters) in counts)
            ids_before, ids_after = ids(*before), ids(*after)
            others = (ids_before.keys() & ids_after.keys()) - {"x0"}
            kept += [ids_before[name] == ids_after[name] for name in others]
    return [
        Row("switched on: seen within 3 windows", statistics.fmean(seen["start_s"])),
        Row("switched off: seen within 3 windows", statistics.fmean(seen["stop_s"])),
        Row("the others keep their ids", statistics.fmean(kept)),
    ]


def broken_sensors(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Two of the twenty are broken, from the first window or from the tenth."""
    faults: dict[str, Sequence[dict[str, Any]]] = {
        "sound": (),
        "stuck": ({"stuck_dbm": -55.5}, {"stuck_dbm": -92.5}),
        "25 dB off": ({"offset_db": 25}, {"offset_db": -25}),
    }
    cases = [("sound", 0), *itertools.product(("stuck", "25 dB off"), (0, 10))]
    scores = {case: Score() for case in cases}
    named: dict[tuple[str, int], list[bool]] = {case: [] for case in cases}
    blamed = []
    for seed in seeds:
        names = [f"s{n + 1:02}" for n in np.random.default_rng([seed, 2]).permutation(20)[:2]]
        for fault, start_s in cases:
            broken = zip(names, faults[fault], strict=False)
            sensors = {name: keys | {"fault_start_s": start_s} for name, keys in broken}
            scenario = field(transmitters=standing(seed, 1 + seed % 2), sensors=sensors)
            *_, (report, truth) = follow(scenario, seed, FAULTY_WINDOWS, cold, last=1)
            scores[fault, start_s].add(truth, report.transmitters)
            doubted = {each.name for each in report.sensors if each.health != Health.OK}
            named[fault, start_s].append(doubted >= sensors.keys())
            blamed.append(len(doubted - sensors.keys()) / (len(report.sensors) - len(sensors)))
    sound_m = scores["sound", 0].error_m(0.5)
    rows = [Row("median error in m, all sound", sound_m)]
    for case in cases[1:]:
        label = f"{case[0]} from window {case[1] + 1}"
        rows += [
            Row(f"{label}: error grows by", scores[case].error_m(0.5) / sound_m - 1),
            Row(f"{label}: both named", statistics.fmean(named[case])),
        ]
    return [*rows, Row("sound sensors blamed", statistics.fmean(blamed))]


def crossing(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Two transmitters at 10 m/s pass within 100 m of each other."""
    transmitters = {
        "east": {"path": [[-700, 50], [800, 50]], "speed_m_s": 10, "power_dbm": 28},
        "west": {"path": [[700, -50], [-800, -50]], "speed_m_s": 10, "power_dbm": 28},
    }
    score, kept = Score(), []
    for seed in seeds:
        run = list(follow(field(transmitters=transmitters, layout="grid"), seed, 135, cold))
        for report, truth in run:
            score.add(truth, report.transmitters)
        kept.append(ids(*run[10]) == ids(*run[-1]))
    return [
        Row("both keep their ids", statistics.fmean(kept)),
        Row("median error in m", score.error_m(0.5)),
    ]


def cost(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Processor time of a window with two standing transmitters, over many areas in turn."""
    runs = [simulate(field(transmitters=standing(seed, 2)), seed, 60) for seed in seeds]
    solvers = [AreaSolver(area) for area, _ in runs]
    solvers[0].warm_up()
    times_ms = []
    for index in range(60):
        started_s = time.thread_time()
        for solver, (_, run) in zip(solvers, runs, strict=True):
            if cold:
                solver.reset()
            solver.solve(run[index][0])
        times_ms.append(1000 * (time.thread_time() - started_s) / len(runs))
    return [
        Row("ms for the first window", times_ms[0]),
        Row("ms a window, 2 to 15", statistics.fmean(times_ms[1:15])),
        Row("ms a window, 16 to 60", statistics.fmean(times_ms[15:])),
    ]


def demo(seeds: Iterable[int], cold: bool) -> list[Row]:
    score = Score()
    for seed in seeds:
        for report, truth in follow("demo", seed, 60, cold):
            score.add(truth, report.transmitters)
    return [
        Row("count right", score.count_accuracy),
        Row("median error in m", score.error_m(0.5)),
        Row("ellipses that hold the truth", score.coverage),
    ]
