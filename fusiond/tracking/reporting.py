"""Puts what an area's streams have found into one report, with a reason for every doubt."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from fusiond import limits
from fusiond.estimator.doubts import limit_reason
from fusiond.knowledge.health import Health
from fusiond.knowledge.references import Change
from fusiond.text import quoted
from fusiond.tracking.asking import FEWEST_SENSORS
from fusiond.tracking.finding import HOW_TO_SETTLE_FLOORS, Finding
from fusiond.tracking.report import SensorReport, Status, Transmitter
from fusiond.tracking.stream import Outcome
from fusiond.windows.window import Window

_MOST_NOTES = 10
_FLOOR_DOUBT = 0.1  # a chance that is worth a note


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
        loudest: dict[str, tuple[float, list[float]]] = {}
        for readings in heard:
            rows = zip(readings.rss_dbm.tolist(), readings.positions_m.tolist(), strict=True)
            for name, row in zip(readings.sensors, rows, strict=True):
                loudest[name] = max(row, loudest.get(name, row))
        names = sorted(loudest)
        return cls({name: loudest[name][0] for name in names}, [loudest[name][1] for name in names])

    def reports(
        self,
        residuals_db: Mapping[str, float],
        unsound: Mapping[str, Health],
        drifts: Mapping[str, Change],
    ) -> tuple[SensorReport, ...]:
        rows = zip(self.rss_dbm.items(), self.positions_m, strict=True)
        sound = Health.OK
        return tuple(
            SensorReport(
                name,
                x_m,
                y_m,
                rss_dbm,
                residuals_db.get(name),
                unsound.get(name, sound),
                drifts[name].mean if name in drifts else None,
            )
            for (name, rss_dbm), (x_m, y_m, _) in rows
        )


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


def notes(
    sensors: tuple[SensorReport, ...],
    names: Mapping[str, Finding],
    outcomes: Outcomes,
    floor_doubt: float,
    oddities: list[str],
) -> tuple[str, ...]:
    lines = [_sensor_note(sensor) for sensor in sensors if sensor.health is not Health.OK]
    lines += oddities
    if floor_doubt > _FLOOR_DOUBT:
        lines.append(
            "the levels that are taken for noise floors may hold a transmitter that never stops. "
            + HOW_TO_SETTLE_FLOORS
        )
    for who, outcome in outcomes.items():
        if len(lines) > _MOST_NOTES:
            return (*lines[:_MOST_NOTES], "and more of the kind")
        if outcome.residuals_db is None and (names or len(outcomes) > 1):
            lines.append(f"{who} is heard by too few sensors: {outcome.usable_sensors}")
        elif who.name is not None and who.name in names and (reason := names[who.name].reason):
            lines.append(f"{who}: {reason}")
    return tuple(lines)


def oddities(
    impossible_dbm: Mapping[str, float],
    too_loud_db: Mapping[str, float],
    shared_names: Sequence[str],
) -> list[str]:
    return [
        *(
            f"sensor {quoted(name)} gave a level of {rss_dbm:g} dBm, which cannot be true, "
            "and is left out"
            for name, rss_dbm in sorted(impossible_dbm.items())
        ),
        *(
            f"sensor {quoted(name)} reads about {excess_db:.0f} dB higher than the others, "
            "which is taken off; give it that gain_db"
            for name, excess_db in too_loud_db.items()
        ),
        *(
            f"several devices seem to share the name {quoted(name)}, since its levels leap to and "
            "fro; give each a name of its own"
            for name in shared_names
        ),
    ][:_MOST_NOTES]


def left_out(channels: int) -> list[str]:
    most = limits.BUSY_CHANNELS_PER_AREA
    return [f"{channels} busy channels are left out, past the limit of {most}"] * bool(channels)


def other_storey(transmitters: Sequence[Transmitter], given_z_m: float) -> list[str]:
    """Where storeys were only guessed from the sensors' heights."""
    return [
        f"transmitter {quoted(each.id)} seems to be on another storey than transmitter_z says; "
        "list the area's storeys"
        for each in transmitters
        if each.z_m is not None and abs(each.z_m - given_z_m) > 1
    ][:1]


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
