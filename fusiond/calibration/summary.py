"""Says in plain words what a survey has taught."""

import math
import textwrap

from fusiond.calibration.learning import FEWEST_SPOTS, Lesson, typical_error_m
from fusiond.text import metres
from fusiond.tracking.scoring import Score

_WIDTH = 96
_ADVICE = {
    "deaf": "Check its antenna, cable and gain setting.",
    "stuck": "Restart it.",
    "saturated": "Such readings count as lower bounds; less gain would help.",
    "misplaced": "Check its position in the site file, then calibrate again.",
    "noisy": "Check its supply and what stands near it.",
    "unheard": "Survey again to include it.",
}


def summarise(lesson: Lesson) -> str:
    return "\n\n".join(part(lesson) for part in (_survey, _site, _errors, _sensors, _findings))


def _survey(lesson: Lesson) -> str:
    survey = lesson.survey
    sessions = int(survey.visit_sessions[-1]) + 1
    return (
        f"Area {survey.area.name}: {len(survey.visits):,} windows, {len(survey.sensors)} sensors, "
        f"{_counted(len(survey.spots()), 'place')}, {_counted(sessions, 'session')}."
    )


def _site(lesson: Lesson) -> str:
    site = lesson.calibration
    attenuation = site.attenuation_db_per_km
    low_dbm, high_dbm = f"{site.powers_dbm[0]:.0f}", f"{site.powers_dbm[-1]:.0f}"
    rows = {
        "path-loss exponent α": f"{site.alpha.mean:.2f} ± {site.alpha.deviation:.2f}",
        "attenuation": f"{attenuation.mean:.1f} ± {attenuation.deviation:.1f} dB/km "
        f"(β = {10 ** (-attenuation.mean / 10_000):.5f})",
        "shadowing σ": f"{site.shadowing_db:.1f} dB fixed to the place, "
        f"and {site.fading_db:.1f} dB of fading",
        "power at 1 m": low_dbm + ("" if low_dbm == high_dbm else f" to {high_dbm}") + " dBm",
    }
    return "\n".join(f"  {name:22}{value}" for name, value in rows.items())


def _errors(lesson: Lesson) -> str:
    mapped = lesson.calibration.maps is not None
    rows = [
        ("uncalibrated", lesson.uncalibrated, False),
        ("gains and floors", lesson.without_maps, not mapped),
    ]
    if lesson.with_maps:
        rows.append(("with shadowing maps", lesson.with_maps, mapped))
    lines = [
        "Error to expect, at places that were held out in turn:"
        if lesson.held_out
        else "Error at the survey's own places. None could be held out, so expect more elsewhere:",
        f"  {'':22}{'median':>10}{'9 in 10':>10}{'count right':>14}{'ellipse holds':>16}",
        *(_error_row(name, score) + "   <- written" * chosen for name, score, chosen in rows),
    ]
    if not lesson.with_maps:
        lines.append(
            f"No shadowing maps: they take a walk through at least {FEWEST_SPOTS} places, "
            "spread over the area."
        )
    elif not mapped:
        lines.append("The shadowing maps did not help, and are left out. A denser survey may.")
    written = next(score for _, score, chosen in rows if chosen)
    if typical_error_m(written) > 1.25 * typical_error_m(lesson.uncalibrated):
        lines.append("This did worse than no calibration. Check the truth, or survey more places.")
    return "\n".join(lines)


def _error_row(name: str, score: Score) -> str:
    median, most = (_metres(score.error_m(quantile)) for quantile in (0.5, 0.9))
    held = "-" if math.isnan(score.coverage) else f"{score.coverage:.0%}"
    return f"  {name:22}{median:>10}{most:>10}{score.count_accuracy:>14.0%}{held:>16}"


def _sensors(lesson: Lesson) -> str:
    sensors = lesson.calibration.sensors
    width = max(len(name) for name in ("sensor", *sensors)) + 2
    lines = [
        "Sensors, as last surveyed. Gains are on top of the site file's:",
        f"  {'sensor':{width}}{'gain, dB':>9}{'floor, dBm':>13}{'spread, dB':>13}",
    ]
    for name, sensor in sensors.items():
        floor = "not reached" if sensor.last_floor_dbm is None else f"{sensor.last_floor_dbm:.1f}"
        gain_db = sensor.sessions[-1].gain_db
        lines.append(
            f"  {name:{width}}{gain_db:>+9.1f}{floor:>13}{sensor.fading_db:>13.1f}"
            + "   moves" * (sensor.x_y_m is None)
        )
    return "\n".join(lines)


def _findings(lesson: Lesson) -> str:
    if not lesson.findings:
        return "No sensor looks deaf, stuck, saturated, misplaced or noisy."
    sentences = (
        f"{sensor} {'is' if kind == 'unheard' else 'looks'} {kind}: {detail}. {_ADVICE[kind]}"
        for sensor, kind, detail in lesson.findings
    )
    return "\n".join(
        ["Sensors to look at:"]
        + [
            textwrap.fill(s, _WIDTH, initial_indent="  ", subsequent_indent="    ")
            for s in sentences
        ]
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _metres(length_m: float) -> str:
    return metres(length_m) if math.isfinite(length_m) else "missed"
