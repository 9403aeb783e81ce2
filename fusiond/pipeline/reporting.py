"""Puts what an area's streams have found into one report, with a reason for every doubt."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from fusiond.pipeline.fix import Scene
from fusiond.pipeline.locator import FEWEST_SENSORS
from fusiond.pipeline.stream import Finding, Outcome
from fusiond.text import quoted
from fusiond.tracking.report import Health, SensorReport, Status, Transmitter
from fusiond.windows.window import Window

_WALK_M_PER_S = 0.5  # along each axis: how fast the ellipse of a quiet name grows
_MOST_SHADOWING_DB = 13.0  # measured sites have 4 to 12
_MOST_NOTES = 10

Outcomes = Mapping[str | None, Outcome]  # by name; None: the anonymous stream


class Heard(NamedTuple):
    """Each sensor of a window, in order of name, with the loudest level that it reported."""

    rss_dbm: dict[str, float]
    positions_m: list[list[float]]

    @classmethod
    def of(cls, window: Window) -> "Heard":
        if window.anonymous and not window.named:
            only = window.anonymous
            levels_dbm = dict(zip(only.sensors, only.rss_dbm.tolist(), strict=True))
            return cls(levels_dbm, only.positions_m.tolist())
        loudest: dict[str, tuple[float, list[float]]] = {}
        for readings in filter(None, (window.anonymous, *window.named.values())):
            rows = zip(readings.rss_dbm.tolist(), readings.positions_m.tolist(), strict=True)
            for name, row in zip(readings.sensors, rows, strict=True):
                loudest[name] = max(row, loudest.get(name, row))
        names = sorted(loudest)
        return cls({name: loudest[name][0] for name in names}, [loudest[name][1] for name in names])

    def reports(
        self, residuals_db: Mapping[str, float], unsound: Mapping[str, Health]
    ) -> tuple[SensorReport, ...]:
        rows = zip(self.rss_dbm.items(), self.positions_m, strict=True)
        sound = Health.OK
        return tuple(
            SensorReport(name, x_m, y_m, rss_dbm, residuals_db.get(name), unsound.get(name, sound))
            for (name, rss_dbm), (x_m, y_m, _) in rows
        )


def named_transmitter(name: str, finding: Finding, time_s: float, span_m: float) -> Transmitter:
    wander_m = min(_WALK_M_PER_S * (time_s - finding.time_s), span_m / 8)
    return finding.scene.fixes[0].as_transmitter(name, named=True, wander_m=wander_m)


def mean_residuals_db(outcomes: Outcomes) -> dict[str, float]:
    solved = [outcome.residuals_db for outcome in outcomes.values() if outcome.residuals_db]
    if len(solved) == 1:
        return solved[0]
    by_sensor: dict[str, list[float]] = {}
    for residuals_db in solved:
        for name, residual_db in residuals_db.items():
            by_sensor.setdefault(name, []).append(residual_db)
    return {name: fmean(each) for name, each in by_sensor.items()}


def path_loss(anonymous: Finding | None, names: Mapping[str, Finding]) -> Scene | None:
    """The area's α, attenuation and shadowing: the anonymous fit's, or the mean of the names'."""
    if anonymous and (anonymous.scene.fixes or not names):
        return anonymous.scene
    if not names:
        return None
    scenes = [finding.scene for finding in names.values()]
    return Scene(
        [],
        fmean([scene.alpha for scene in scenes]),
        fmean([scene.attenuation_db_per_km for scene in scenes]),
        fmean([scene.shadowing_db for scene in scenes]),
    )


def verdict(
    anonymous: Finding | None, names: Mapping[str, Finding], outcomes: Outcomes, scattered: bool
) -> tuple[Status, str | None]:
    """One name's doubt is only a note, unless every name is in doubt."""
    findings = [anonymous] if anonymous else list(names.values())
    if not findings:
        usable = max(outcome.usable_sensors for outcome in outcomes.values())
        what = "" if None in outcomes else " of any one name"
        reason = f"usable readings{what} came from {_sensors(usable)}"
        return (
            Status.TOO_FEW_SENSORS,
            f"{reason}; at least {max(FEWEST_SENSORS, usable + 1)} are needed",
        )
    if scattered:
        return Status.BAD_FIT, "more than a quarter of the sensors are far from the best fit"
    doubts = [_doubt(finding) for finding in findings]
    return (Status.OK, None) if any(status == Status.OK for status, _ in doubts) else doubts[0]


def notes(
    sensors: tuple[SensorReport, ...], names: Mapping[str, Finding], outcomes: Outcomes
) -> tuple[str, ...]:
    lines = [_sensor_note(sensor) for sensor in sensors if sensor.health is not Health.OK]
    for name, outcome in outcomes.items():
        if len(lines) > _MOST_NOTES:
            return (*lines[:_MOST_NOTES], "and more of the kind")
        who = "the anonymous power" if name is None else f"transmitter {quoted(name)}"
        if outcome.residuals_db is None and (names or len(outcomes) > 1):
            lines.append(f"{who} is heard by too few sensors: {outcome.usable_sensors}")
        elif name is not None and name in names and (reason := _doubt(names[name])[1]):
            lines.append(f"{who}: {reason}")
    return tuple(lines)


def _doubt(finding: Finding) -> tuple[Status, str | None]:
    if finding.scene.shadowing_db > _MOST_SHADOWING_DB and finding.status != Status.BAD_FIT:
        return Status.BAD_FIT, (
            f"the readings scatter by {finding.scene.shadowing_db:.0f} dB about the best fit: "
            "check the sensors' positions and gains"
        )
    return Status(finding.status), finding.reason


def _sensor_note(sensor: SensorReport) -> str:
    who = f"sensor {quoted(sensor.name)}"
    if sensor.health is Health.SATURATED:
        return f"{who} is saturated, and counts as a lower bound"
    if sensor.health is Health.STUCK:
        return f"{who} is stuck or saturated at {sensor.rss_dbm:g} dBm, and is set aside"
    if sensor.residual_db is None:
        return f"{who} is an outlier, and is set aside"
    side = "above" if sensor.residual_db > 0 else "below"
    return f"{who} reads {abs(sensor.residual_db):.0f} dB {side} the others' fit, and is set aside"


def _sensors(count: int) -> str:
    return "1 sensor" if count == 1 else f"{count} sensors"
