"""Says in plain words what a survey has taught."""

import math
import textwrap

from fusiond.calibration.joining import Joined
from fusiond.calibration.learning import FEWEST_SPOTS, MAPS, UNCALIBRATED, SurveyResult
from fusiond.site.calibration import Calibration, SurveyedSensor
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


def summarise(result: SurveyResult) -> str:
    known = result.calibration
    parts = [_survey(result), _site(known), _errors(result), list_sensors(known), _findings(result)]
    return "\n\n".join(filter(None, parts))


def account_for_windows(joined: Joined) -> str:
    used, total = len(joined.visits), len(joined.visits) + joined.unused.total()
    lines = [f"{used:,} of the {_counted(total, 'window')} with samples were used."]
    if joined.interpolated:
        lines[0] += f" Places were interpolated between close fixes in {joined.interpolated:,}."
    lines += [f"  {count:,} {reason}." for reason, count in joined.unused.most_common()]
    if joined.ahead_s:
        hours, way = abs(joined.ahead_s) / 3600, "ahead of" if joined.ahead_s > 0 else "behind"
        size = f"{abs(joined.ahead_s):,.10g} s" + f" ({hours:.3g} h)" * (hours >= 0.25)
        lines.append(f"The truth's clock is {size} {way} the samples'. That offset was taken off.")
    return "\n".join(lines)


def _survey(result: SurveyResult) -> str:
    survey = result.survey
    sessions = survey.session_count
    return (
        f"Area {survey.area.name}: {len(survey.visits):,} windows, {len(survey.sensors)} sensors, "
        f"{_counted(len(survey.spots()), 'place')}, {_counted(sessions, 'session')}."
    )


def _site(site: Calibration) -> str:
    if site.floors_only:
        return ""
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
    if site.slab_db:
        rows["loss through a slab"] = f"{site.slab_db.mean:.1f} ± {site.slab_db.deviation:.1f} dB"
    return "\n".join(f"  {name:22}{value}" for name, value in rows.items())


def _errors(result: SurveyResult) -> str:
    rows = [(name, score, name == result.written) for name, score in result.scores.items()]
    lines = [
        "Error to expect, at places that were held out in turn:"
        if result.held_out
        else "Error at the survey's own places. None could be held out, so expect more elsewhere:",
        f"  {'':22}{'median':>10}{'9 in 10':>10}{'count right':>14}{'ellipse holds':>16}",
        *(_error_row(name, score) + "   <- written" * chosen for name, score, chosen in rows),
    ]
    if MAPS not in result.scores:
        lines.append(
            f"No shadowing maps: they take a walk through at least {FEWEST_SPOTS} places, "
            "spread over the area."
        )
    elif result.written != MAPS:
        lines.append("The shadowing maps did not help, and are left out. A denser survey may.")
    if result.written == UNCALIBRATED:
        lines.append(
            "The survey did not help, so only the floors are written. "
            "Check the truth, or survey more places."
        )
    return "\n".join(lines)


def _error_row(name: str, score: Score) -> str:
    median, most = (_metres(score.error_m(quantile)) for quantile in (0.5, 0.9))
    held = "-" if math.isnan(score.coverage) else f"{score.coverage:.0%}"
    return f"  {name:22}{median:>10}{most:>10}{score.count_accuracy:>14.0%}{held:>16}"


def list_sensors(calibration: Calibration) -> str:
    sensors = calibration.sensors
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
            + _extras(sensor)
        )
    return "\n".join(lines)


def _extras(sensor: SurveyedSensor) -> str:
    text = "" if sensor.threshold_dbm is None else f"   decodes to {sensor.threshold_dbm:.0f} dBm"
    if sensor.antennas:
        (given_deg, _, _), (bearing_deg, width_deg, ratio_db) = sensor.antennas
        text += f"   turned by {bearing_deg - given_deg:+.0f}°, "
        text += f"{width_deg:.0f}° wide, {ratio_db:.0f} dB front to back"
    return text


def _findings(result: SurveyResult) -> str:
    if not result.findings:
        return "No sensor looks deaf, stuck, saturated, misplaced or noisy."
    sentences = (
        f"{sensor} {'is' if kind == 'unheard' else 'looks'} {kind}: {detail}. {_ADVICE[kind]}"
        for sensor, kind, detail in result.findings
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
