"""Cases on a harder site: what comes and goes, quiet bands, and how far the count is trusted."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.tracking.sites import START_S, Row, follow, ids, simulate, solve, standing, town
from fusiond.tracking.report import Status
from fusiond.tracking.scoring import Score, distance_m

_BANDS = ((0.0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 1.0))
_WILD_FLOORS = {"floor_spread_db": 5, "floor_swing_db": 6}


def taking_turns(seeds: Iterable[int], cold: bool, windows: int = 600) -> list[Row]:
    """Three radios speak for 2 to 8 windows, at once after another or after up to 60 of silence."""
    score, own, given = Score(), [], []
    for seed in seeds:
        rng, radios, start = np.random.default_rng([seed, 3]), standing(seed, 3), 0
        schedules = defaultdict(list)
        while start < windows:
            stop = start + int(rng.integers(2, 9))
            schedules[f"x{rng.integers(3)}"].append([start, stop])
            start = stop + int(rng.integers(61) if rng.random() < 0.5 else 0)
        radios = {name: radios[name] | {"schedule": each} for name, each in schedules.items()}
        heard, listed = [], set()
        for report, truth in follow(town(transmitters=radios), seed, windows, cold):
            score.add(truth, report.transmitters)
            heard += [(place.name, ids(report, truth).get(place.name)) for place in truth]
            listed |= {each.id for each in report.transmitters}
        # A radio's own id is its commonest, unless another radio had that more often.
        owners: dict[str, str] = {}
        for (name, id_), _ in Counter(heard).most_common():
            if id_ and name not in owners and id_ not in owners.values():
                owners[name] = id_
        own += [id_ is not None and owners.get(name) == id_ for name, id_ in heard]
        given.append(len(listed))
    return [
        Row("count right", score.count_accuracy),
        Row("windows with the radio's own id", statistics.fmean(own)),
        Row("ids given, mean", statistics.fmean(given)),
        Row("sites with at most 4 ids", statistics.fmean(n <= 4 for n in given)),
        Row("median error in m", score.error_m(0.5)),
        Row("ellipses that hold the truth", score.coverage),
    ]


def newcomer(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Beside two that never stop, one that is 5 dB weaker is on for 8 windows in 40."""
    seen, errors_m, alone = [], [], Score()
    for seed in seeds:
        transmitters = {name: each | {"power_dbm": 28} for name, each in standing(seed, 3).items()}
        transmitters["x2"] |= {"power_dbm": 23, "start_s": 32, "on_s": 8, "off_s": 32}
        before = 0
        for report, truth in follow(town(transmitters=transmitters), seed, 200, cold):
            if len(truth) == 2:
                before = len(report.transmitters)
                continue
            # It is seen if one more is listed than without it, or all three are.
            seen.append(len(report.transmitters) > before or len(report.transmitters) == 3)
            nearest_m = min(
                (distance_m(truth[2], each) for each in report.transmitters), default=math.inf
            )
            errors_m.append(nearest_m if seen[-1] else math.inf)
        for report, truth in follow(town(transmitters={"x2": transmitters["x2"]}), seed, 200, cold):
            alone.add(truth, report.transmitters)
    return [
        Row("windows in which it is seen", statistics.fmean(seen)),
        Row("its median error in m", statistics.median(errors_m)),
        Row("the same with the two off", alone.error_m(0.5)),
    ]


def quiet_band(seeds: Iterable[int], cold: bool, windows: int = 600) -> list[Row]:
    """Floors spread by 5 dB and swing by 6, and a quarter of them jump by 8 at some time."""
    listed, sure, found = [], [], []
    for seed in seeds:
        rng = np.random.default_rng([seed, 4])
        sensors = {
            f"s{n + 1:02}": {
                "floor_steps": [[int(rng.integers(windows)), float(rng.choice([-8, 8, 8]))]]
            }
            for n in rng.permutation(16)[:4]
        }
        for report, _ in follow(town(**_WILD_FLOORS, sensors=sensors), seed, windows, cold):
            listed.append(bool(report.transmitters))
            sure.append(listed[-1] and report.status is Status.OK)
        scenario = town(**_WILD_FLOORS, sensors=sensors, transmitters=standing(seed, 1))
        *_, (report, _) = follow(scenario, seed, 60, cold, last=1)
        found.append(bool(report.transmitters))
    return [
        Row("windows with a transmitter and status `ok`", statistics.fmean(sure)),
        Row("windows with a transmitter", statistics.fmean(listed)),
        Row("sites where a real one, on from the start, is found", statistics.fmean(found)),
    ]


def stated_counts(seeds: Iterable[int], cold: bool) -> list[Row]:
    """0 to 3 transmitters stand at random. The twentieth window is scored."""
    stated, right, losses = [], [], []
    for seed in seeds:
        area, run = simulate(town(transmitters=standing(seed, seed % 4)), seed, 20)
        *_, (report, truth) = solve(area, run[-1:] if cold else run, cold)
        stated.append(report.count_probability[len(report.transmitters)])
        right.append(len(report.transmitters) == len(truth))
        losses.append(-math.log(max(report.count_probability[len(truth)], 1e-4)))
    rows = [Row("count right", statistics.fmean(right)), Row("log loss", statistics.fmean(losses))]
    for low, high in _BANDS:
        band = [low < each <= high for each in stated]
        rows.append(Row(f"stated {low:g} to {high:g}: share of sites", statistics.fmean(band)))
        for label, values in (("mean stated", stated), ("right", right)):
            mean = statistics.fmean(np.array(values)[band]) if any(band) else math.nan
            rows.append(Row(f"the same: {label}", mean))
    return rows


def drive(seeds: Iterable[int], cold: bool) -> list[Row]:
    """One drives round at 10 m/s, past receivers whose gains spread by 6 dB."""
    score = Score()
    for seed in seeds:
        corners = [[each["x"], each["y"]] for each in standing(seed, 4).values()]
        van = {"path": corners, "speed_m_s": 10, "power_dbm": 28}
        for report, truth in follow(
            town(transmitters={"van": van}, gain_spread_db=6), seed, 400, cold
        ):
            score.add(truth, report.transmitters)
    return _scored(score)


def snapshots(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Single windows a minute apart, each with one or two transmitters that are new."""
    score = Score()
    for seed in seeds:
        run = []
        for minute in range(30):
            scenario = town(transmitters=standing(30 * seed + minute, 1 + minute % 3 // 2))
            area, ((window, truth),) = simulate(scenario, seed, 1)
            start_s = START_S + 60 * minute
            run.append((replace(window, start_s=start_s, end_s=start_s + 1), truth))
        for report, truth in solve(area, run, cold):
            score.add(truth, report.transmitters)
    return _scored(score)


def _scored(score: Score) -> list[Row]:
    return [
        Row("count right", score.count_accuracy),
        Row("median error in m", score.error_m(0.5)),
        Row("ellipses that hold the truth", score.coverage),
    ]
