"""Sums up what an area's streams have found: its sensors, its path loss, and its status."""

import functools
import math
from collections.abc import Mapping, Sequence
from itertools import repeat
from statistics import fmean
from typing import NamedTuple

from fusiond.estimator.doubts import limit_reason
from fusiond.knowledge.health import Health
from fusiond.knowledge.references import Drift
from fusiond.text import quoted
from fusiond.tracking.report import SensorReport, Status
from fusiond.tracking.streams.asking import FEWEST_SENSORS
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.stream import Outcome
from fusiond.windows.window import Window

_as_report = functools.partial(tuple.__new__, SensorReport)  # at half the cost of a call


class Who(NamedTuple):
    """A stream. With neither, it is the summed power of the samples that have no channel."""

    name: str | None = None
    channel: str | None = None

    def __str__(self) -> str:
        if self.name is not None:
            return f"transmitter {quoted(self.name)}"
        return "the anonymous power" if self.channel is None else f"channel {quoted(self.channel)}"


Outcomes = Mapping[Who, Outcome]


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

    def reports(
        self,
        residuals_db: Mapping[str, float],
        unsound: Mapping[str, Health],
        drifts: Mapping[str, Drift],
    ) -> tuple[SensorReport, ...]:
        names, (xs_m, ys_m, _) = self.rss_dbm.keys(), zip(*self.positions_m, strict=True)
        rows = zip(
            names,
            xs_m,
            ys_m,
            self.rss_dbm.values(),
            map(residuals_db.get, names),
            map(unsound.get, names, repeat(Health.OK)),
            map({name: drift.mean for name, drift in drifts.items()}.get, names),
            strict=True,
        )
        return tuple(map(_as_report, rows))


def mean_residuals_db(outcomes: Outcomes) -> dict[str, float]:
    solved = [outcome.residuals_db for outcome in outcomes.values() if outcome.residuals_db]
    if len(solved) == 1:
        return solved[0]
    by_sensor: dict[str, list[float]] = {}
    for residuals_db in solved:
        for name, residual_db in residuals_db.items():
            by_sensor.setdefault(name, []).append(residual_db)
    return {name: fmean(each) for name, each in by_sensor.items()}


def channel(findings: Sequence[Finding]) -> tuple[float, float, float] | None:
    """The area's α, attenuation and shadowing: the mean over what is on the air."""
    findings = [each for each in findings if each.fixes] or findings
    if not findings:
        return None
    return (
        fmean([each.alpha for each in findings]),
        fmean([each.attenuation_db_per_km for each in findings]),
        fmean([each.shadowing_db for each in findings]),
    )


def verdict(
    anonymous: Sequence[Finding] | None,
    names: Mapping[str, Finding],
    outcomes: Outcomes,
    scattered: bool,
    crowded: int | None,
) -> tuple[Status, str | None]:
    """A doubt about some of the transmitters is only a note, unless all are in doubt.

    `crowded` is the most anonymous transmitters that are allowed, if some sum of power has so many.
    """
    if anonymous is None and not names:
        if not outcomes:  # only references were heard
            return Status.OK, None
        usable = max(outcome.usable_sensors for outcome in outcomes.values())
        what = "" if any(x.name is None for x in outcomes) else " of any one name"
        reason = f"usable readings{what} came from {_sensors(usable)}"
        if usable >= FEWEST_SENSORS:
            return Status.TOO_FEW_SENSORS, f"{reason}, too few for the transmitters being followed"
        return Status.TOO_FEW_SENSORS, f"{reason}; at least {FEWEST_SENSORS} are needed"
    if scattered:
        return Status.BAD_FIT, "more than a quarter of the sensors are far from the best fit"
    listed = [each for each in anonymous or () if each.fixes]
    if doubted := [each for each in listed if each.status != Status.OK]:
        return Status(doubted[0].status), doubted[0].reason
    if crowded:
        return Status.COUNT_AT_LIMIT, limit_reason(crowded)
    if anonymous is None and all(each.status != Status.OK for each in names.values()):
        first = next(iter(names.values()))
        return Status(first.status), first.reason
    return Status.OK, None


def _sensors(count: int) -> str:
    return "1 sensor" if count == 1 else f"{count} sensors"
