"""The CPU time of whole windows, beside one warm fit of two transmitters by scipy in the same run.

A window's time runs from its samples' means to the estimate's JSON. That of channels also holds the
decoding of its messages.
"""

import argparse
from pathlib import Path
from time import thread_time

import numpy as np

from fusiond.formats.estimate import to_json, to_message
from fusiond.formats.sources.native import NativeDecoder
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score, TruePlace
from fusiond.windows.windower import Windower
from sensor_sim import Fleet
from sensor_sim.scenes.sites import field, standing
from testbed.paper.baseline import LeastSquares
from testbed.paper.scenarios import Cell, read
from testbed.paper.trials import Run, locate
from testbed.simulation import START_S, simulate

SETTLING, WINDOWS = 20, 120


def scipy_ms(seed):
    cell, times_s = Cell("S3", 2, 4.0), []
    for case in Run(seed, 20, Path()).cases(cell, 20):
        previous = locate(cell, case)
        for _ in range(5):
            window = case._replace(rss_dbm=read(case.sensors_m, case.truth, case.rng))
            began_s = thread_time()
            LeastSquares(cell, window).fit_from(previous)
            times_s.append(thread_time() - began_s)
            previous = locate(cell, window, previous)
    return 1000 * float(np.mean(times_s))


def driving(seed, **keys):
    path = np.random.default_rng([seed, 5]).uniform(-800, 800, (4, 2)).round().tolist()
    return {"path": path, "speed_m_s": 10, "power_dbm": 28, **keys}


CASES = {
    "20 sensors, two transmitters that stand": lambda seed: field(transmitters=standing(seed, 2)),
    "the same, with one moving": lambda seed: field(
        transmitters=standing(seed, 1) | {"van": driving(seed)}
    ),
    "12 sensors, one name that moves": lambda seed: field(
        sensor_count=12, transmitters={"tag": driving(seed, named=True)}
    ),
    "the same, for each of 50 names": lambda seed: field(
        sensor_count=12,
        transmitters={f"tag{n}": driving(100 * seed + n, named=True) for n in range(50)},
    ),
}


def window_ms(scenario, seeds):
    """With the score."""
    spent_s, score, names = 0.0, Score(), 0
    for seed in seeds:
        area, run = simulate(scenario(seed), seed, WINDOWS)
        solver = AreaSolver(area)
        for index, (window, truth) in enumerate(run):
            began_s = thread_time()
            to_json(to_message(area, report := solver.solve(window), 0.0))
            if index >= SETTLING:
                spent_s, names = spent_s + thread_time() - began_s, names + (len(window.named) or 1)
                score.add(truth, report.transmitters)
    return 1000 * spent_s / names, score


def channels_ms(seed, count=400, busy=5):
    names = [f"{440 + 0.0125 * n:.4f}M" for n in range(count)]
    radios = {
        name: each | {"channel": names[40 + 70 * n]}
        for n, (name, each) in enumerate(standing(seed, busy).items())
    }
    keys = {"sensor_count": 10, "samples_per_window": 1, "send_floor": True, "spill_db": 30}
    scenario = field(**keys, rician_k=10, channels=names, transmitters=radios)
    area, fleet = simulate(scenario, seed, 0)[0], Fleet(scenario, seed=seed, start_s=START_S)
    decoder, windower, solver = NativeDecoder(area.name), Windower(area), AreaSolver(area)
    spent_s, score = 0.0, Score()
    for index, step in enumerate(fleet.steps(SETTLING + 40)):
        messages, began_s = step.messages(batched=True), thread_time()
        for message in messages:
            for sample in decoder.decode(message.topic, message.payload):
                windower.add(sample, step.end_s)
        report = solver.solve(windower.close(step.end_s)[-1].window())
        to_json(to_message(area, report, 0.0))
        if index >= SETTLING:
            spent_s += thread_time() - began_s
            score.add([TruePlace(*each[1:4]) for each in step.truth], report.transmitters)
    return 1000 * spent_s / 40, score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print("| window | ms | scipy's fit, ms | ratio | median error, m | ellipses hold |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, scenario in (*CASES.items(), ("400 channels of 10 sensors, five of them busy", None)):
        seeds = range(100 * seed, 100 * seed + (1 if "50" in name else 20))
        ours_ms, score = window_ms(scenario, seeds) if scenario else channels_ms(seed)
        theirs_ms = scipy_ms(seed)
        figures = f"{ours_ms:.2f} | {theirs_ms:.2f} | {theirs_ms / ours_ms:.1f}"
        print(
            f"| {name} | {figures} | {score.error_m(0.5):.0f} | {score.coverage:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
