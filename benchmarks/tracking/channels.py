"""Three radios on two channels, heard through rtl_power's rows, and the history that they leave."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.tracking.sites import START_S, Row
from fusiond.config.reader import parse_site
from fusiond.formats.history.collecting import TransmissionCollector
from fusiond.tracking.area import AreaSolver
from fusiond.windows.windower import Windower
from tests.support import sweeps

SECONDS = 120


def radios(seed, whole_seconds=False):
    """Two take turns on one channel, and the third speaks when it likes on the next or another."""
    rng, places = np.random.default_rng([seed, 2]), []
    while len(places) < 3:
        place = rng.uniform(-380, 380, 2).tolist()
        places += [place] * all(math.dist(place, other) > 200 for other in places)
    spans = [[], [], []]
    for speakers in (0, 1), (2,):
        end_s = rng.uniform(1, 5)
        while (start_s := end_s + rng.uniform(4, 9)) < SECONDS - 15:
            end_s = start_s + rng.uniform(3, 10)
            span = (round(start_s), round(end_s)) if whole_seconds else (start_s, end_s)
            spans[rng.choice(speakers)].append(span)
    channels = 5, 5, 6 + 4 * (seed % 2)
    return [sweeps.Radio(n, *at, on) for n, at, on in zip(channels, places, spans, strict=True)]


def history(air, phases, cold=False):
    (area,) = parse_site(sweeps.area_text(), Path("site.toml")).areas.values()
    windower, solver, collector = (
        Windower(area),
        AreaSolver(area),
        TransmissionCollector({"yard": area}),
    )
    for sample in sweeps.samples(air, SECONDS, phases):
        windower.add(sample, sample.time_s)
    for batch in windower.close(START_S + SECONDS):
        if cold:
            solver.reset()
        collector.add("yard", solver.solve(batch.window()))
    return list(collector.entries())


def compare(air, entries, epoch_s=START_S, within_s=2.0):
    """How many transmissions there were, were found once, and had their radio's own id; the rows
    that are of none; and the errors of the places."""
    left, ids, errors_m = list(entries), [], []
    for number, radio in enumerate(air.radios):
        for start_s, end_s in radio.spans_s:
            for entry in left:
                times_s = entry.start_ms / 1000 - epoch_s, entry.end_ms / 1000 - epoch_s
                timely = max(abs(times_s[0] - start_s), abs(times_s[1] - end_s)) <= within_s
                if timely and entry.channel == radio.channel_name:
                    left.remove(entry)
                    ids.append((number, entry.id))
                    errors_m.append(math.dist((entry.x_m, entry.y_m), (radio.x_m, radio.y_m)))
                    break
    own, taken = 0, set()
    for (number, id_), count in Counter(ids).most_common():
        if not {number, id_} & taken:
            own, taken = own + count, taken | {number, id_}
    return sum(len(each.spans_s) for each in air.radios), len(ids), own, len(left), errors_m


def three_radios(seeds, cold):
    counts, errors_m = np.zeros(4), []
    for seed in seeds:
        air = sweeps.Air(radios(seed), seed)
        phases = np.random.default_rng([seed, 3]).uniform(0.05, 0.95, len(sweeps.SENSORS))
        *found, errors = compare(air, history(air, phases.tolist(), cold))
        counts, errors_m = counts + found, errors_m + errors
    return [
        Row("transmissions with a row on their channel, timed to 2 s", counts[1] / counts[0]),
        Row("those with their radio's own id", counts[2] / counts[0]),
        Row("further rows, for each transmission", counts[3] / counts[0]),
        Row("median error, m", float(np.median(errors_m))),
    ]
