"""The lesser doubts of a window, in plain words."""

from collections.abc import Mapping, Sequence

from fusiond import limits
from fusiond.knowledge.health import Health
from fusiond.knowledge.site import SiteKnowledge
from fusiond.text import lookalikes, quoted
from fusiond.tracking.report import SensorReport, Transmitter
from fusiond.tracking.reporting.summing import Outcomes
from fusiond.tracking.streams.finding import HOW_TO_SETTLE_FLOORS, Finding
from fusiond.tracking.streams.names import Names
from fusiond.windows.window import Window

_MOST_NOTES = 10
_FLOOR_DOUBT = 0.1  # a chance that is worth a note


def of_sensors(site: SiteKnowledge, window: Window, sensors: Sequence[SensorReport]) -> list[str]:
    sound = Health.OK
    lines = [_health_note(sensor) for sensor in sensors if sensor.health is not sound]
    for name, rss_dbm in sorted(window.impossible_dbm.items()):
        lines.append(
            f"sensor {quoted(name)} gave a level of {rss_dbm:g} dBm, which cannot be true, "
            "and is left out"
        )
    for name, excess_db in site.too_loud_db([each.name for each in sensors]).items():
        lines.append(
            f"sensor {quoted(name)} reads about {excess_db:.0f} dB higher than the others, "
            "which is taken off; give it that gain_db"
        )
    return lines


def of_names(names: Names, window: Window) -> list[str]:
    lines = [
        f"several devices seem to share the name {quoted(key)}, since its levels leap to and "
        "fro; give each a name of its own"
        for key, readings in window.named.items()
        if key in names and names[key].leaps.of_several(readings)
    ]
    return lines + lookalikes(sorted(names))[:1] if len(names) > 1 else lines


def of_storeys(site: SiteKnowledge, transmitters: Sequence[Transmitter]) -> list[str]:
    """Where storeys were only guessed from the sensors' heights."""
    for each in () if site.area.storeys or site.plain else transmitters:
        if each.z_m is not None and abs(each.z_m - site.area.transmitter_z_m) > 1:
            return [
                f"transmitter {quoted(each.id)} seems to be on another storey than transmitter_z "
                "says; list the area's storeys"
            ]
    return []


def of_sums(channels_left_out: int, floor_doubts: Sequence[float]) -> list[str]:
    lines = []
    if channels_left_out:
        most = limits.BUSY_CHANNELS_PER_AREA
        lines.append(f"{channels_left_out} busy channels are left out, past the limit of {most}")
    if floor_doubts and max(floor_doubts) > _FLOOR_DOUBT:
        lines.append(
            "the levels that are taken for noise floors may hold a transmitter that never stops. "
            + HOW_TO_SETTLE_FLOORS
        )
    return lines


def of_streams(outcomes: Outcomes, names: Mapping[str, Finding]) -> list[str]:
    lines: list[str] = []
    for who, outcome in outcomes.items():
        if len(lines) > _MOST_NOTES:
            break
        if outcome.residuals_db is None and (names or len(outcomes) > 1):
            lines.append(f"{who} is heard by too few sensors: {outcome.usable_sensors}")
        elif who.name is not None and who.name in names and (reason := names[who.name].reason):
            lines.append(f"{who}: {reason}")
    return lines


def bounded(lines: list[str]) -> tuple[str, ...]:
    if len(lines) > _MOST_NOTES:
        return (*lines[:_MOST_NOTES], "and more of the kind")
    return tuple(lines)


def _health_note(sensor: SensorReport) -> str:
    who = f"sensor {quoted(sensor.name)}"
    if sensor.health is Health.SATURATED:
        return f"{who} is saturated, and counts as a lower bound"
    if sensor.health is Health.STUCK:
        return f"{who} is stuck or saturated at {sensor.rss_dbm:g} dBm, and is set aside"
    if sensor.residual_db is None:
        return f"{who} is an outlier, and is set aside"
    side = "above" if sensor.residual_db > 0 else "below"
    return f"{who} reads {abs(sensor.residual_db):.0f} dB {side} the others' fit, and is set aside"
