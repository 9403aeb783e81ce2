"""What is said of each sensor of a window."""

import functools
import math
from collections.abc import Mapping, Sequence
from itertools import compress, repeat
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fusiond.site import receivers as receiver
from fusiond.site.health import Health
from fusiond.site.site import SiteModel
from fusiond.tracking.report import SensorReport
from fusiond.tracking.stream import Stream
from fusiond.windows.window import Window

_FAULT_DB = 10.0  # a gain that is off by less is corrected in silence
_as_report = functools.partial(tuple.__new__, SensorReport)  # at half the cost of a call


class Loudest(NamedTuple):
    """Each sensor of a window, in order of name, with the loudest level that it reported."""

    rss_dbm: dict[str, float]
    positions_m: list[list[float]]

    @classmethod
    def of(cls, window: Window) -> "Loudest":
        parts = window.anonymous, window.spectrum and window.spectrum.loudest()
        if len(heard := [*filter(None, parts), *window.named.values()]) == 1:
            only = heard[0]
            levels_dbm = dict(zip(only.sensors, only.rss_dbm.tolist(), strict=True))
            return cls(levels_dbm, only.positions_m.tolist())
        levels_dbm, origins = {}, {}
        for readings in heard:
            for row, rss_dbm in enumerate(readings.rss_dbm.tolist()):
                if rss_dbm > levels_dbm.get(name := readings.sensors[row], -math.inf):
                    levels_dbm[name], origins[name] = rss_dbm, (readings.positions_m, row)
        names = sorted(levels_dbm)
        positions_m = [table[row].tolist() for table, row in map(origins.__getitem__, names)]
        return cls({name: levels_dbm[name] for name in names}, positions_m)


def faults_db(site: SiteModel, sensors: tuple[str, ...]) -> dict[str, float]:
    """By how much too high those read that are more likely faulty than not."""
    receivers, specs = site.learned.receivers, site.sensors.of(sensors, site.time_s)
    columns = receivers.of(sensors)
    looks, sums_db = evidence = receivers.table[: receiver.THRESHOLD, columns]
    if not (abs(sums_db - looks * specs.gains_db) > _FAULT_DB * looks + 1e-6).any():
        return {}
    shadowing_db = site.propagation().shadowing_db
    faulty = receivers.gains(
        evidence, specs.gains_db, specs.gain_variances_db2, shadowing_db
    ).faulty
    excesses_db = sums_db / np.maximum(looks, 1e-9) - specs.gains_db
    rows = zip(sensors, excesses_db.tolist(), strict=True)
    return dict(compress(rows, (faulty > 0.5) & (abs(excesses_db) > _FAULT_DB)))


def describe(
    site: SiteModel,
    loudest: Loudest,
    streams: Sequence[Stream],
    solved: Sequence[Stream],
    faults: Mapping[str, float],
) -> tuple[SensorReport, ...]:
    """`streams` were heard in this window."""
    names, unsound = tuple(loudest.rss_dbm), dict.fromkeys(faults, Health.OUTLIER)
    if site.sensors.may_saturate:
        ceilings_dbm = site.sensors.of(names, site.time_s).ceilings_dbm
        unsound |= dict.fromkeys(
            compress(names, ceilings_dbm <= [*loudest.rss_dbm.values()]), Health.SATURATED
        )
    for stream in streams:
        for name in compress(stream.sensors.names, stream.sensors.stuck().tolist()):
            unsound[name] = (
                Health.SATURATED if unsound.get(name) is Health.SATURATED else Health.STUCK
            )
    xs_m, ys_m, _ = zip(*loudest.positions_m, strict=True)
    drifts_db = {name: each.mean for name, each in site.learned.references.drifts.items()}
    rows = zip(
        names,
        xs_m,
        ys_m,
        loudest.rss_dbm.values(),
        map({**_mean_residuals_db(solved), **faults}.get, names),
        map(unsound.get, names, repeat(Health.OK)),
        map(drifts_db.get, names),
        strict=True,
    )
    return tuple(map(_as_report, rows))


def _mean_residuals_db(streams: Sequence[Stream]) -> dict[str, float]:
    each = [dict(zip(x.sensors.names, x.residuals_db().tolist(), strict=True)) for x in streams]
    if len(each) == 1:
        return each[0]
    by_sensor: dict[str, list[float]] = {}
    for residuals_db in each:
        for name, residual_db in residuals_db.items():
            by_sensor.setdefault(name, []).append(residual_db)
    return {name: fmean(values) for name, values in by_sensor.items()}
