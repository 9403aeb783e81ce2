"""Turns simulated rows of rtl_power into windows, and compares a history with what was sent."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from fusiond.config.site import Area
from fusiond.formats.history.collecting import TransmissionCollector
from fusiond.formats.history.entries import Entry
from fusiond.formats.sweeps.meter import SweepMeter
from fusiond.formats.sweeps.rows import parse_row
from fusiond.tracking.report import Report
from fusiond.windows.samples import Sample
from fusiond.windows.window import Window
from fusiond.windows.windower import Windower
from sensor_sim.scenes.sweeps import SENSORS, WIDTH_HZ, Air, area_text
from testbed.simulation import START_S, area_of


class Logged(NamedTuple):
    """Numbers of transmissions."""

    sent: int
    timely: int  # have a row on their channel, with the right times
    own_id: int  # and under their radio's own id
    further: int  # rows that are of none
    errors_m: list[float]


def samples(
    air: Air, seconds: int, phases: Sequence[float], epoch_s: float = START_S
) -> Iterator[Sample]:
    """As `fusiond feed` sends them, from nodes whose sweeps end at these shares of a second."""
    meters = {name: SweepMeter([], WIDTH_HZ) for name in SENSORS}
    for name, meter in meters.items():  # a first sweep shows each what is swept
        assert not list(meter.add(parse_row(air.row(name, -1))))
    for second in range(seconds):
        for name, phase in zip(SENSORS, phases, strict=True):
            *_, sweep = meters[name].add(parse_row(air.row(name, second + phase)))
            for channel, power in sweep.powers.items():
                rss_dbm, floor_dbm = (10 * math.log10(x) for x in (power, sweep.floors[channel]))
                time_s = epoch_s + second + phase
                yield Sample(name, rss_dbm, time_s, floor_dbm=floor_dbm, channel=channel)


def swept(air: Air, seconds: int, phases: Sequence[float]) -> tuple[Area, list[Window]]:
    windower = Windower(area := area_of(area_text()))
    for sample in samples(air, seconds, phases):
        windower.add(sample, sample.time_s)
    return area, [batch.window() for batch in windower.close(START_S + seconds)]


def history(area: Area, reports: Iterable[Report]) -> list[Entry]:
    collector = TransmissionCollector({area.name: area})
    for report in reports:
        collector.add(area.name, report)
    return list(collector.entries())


def compare(
    air: Air, entries: Iterable[Entry], epoch_s: float = START_S, within_s: float = 2.0
) -> Logged:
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
    return Logged(sum(len(each.spans_s) for each in air.radios), len(ids), own, len(left), errors_m)
