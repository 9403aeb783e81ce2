"""Why nothing shows, and what else is amiss, in plain words. Pure functions of the board."""

import math
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from enum import StrEnum
from typing import NamedTuple

from fusiond.formats.sources.registry import decoders_for
from fusiond.service.board import AreaView, Board
from fusiond.service.web.holding import LEAST_HOLD_S, held
from fusiond.site.health import Health
from fusiond.tracking.report import Report, Status
from fusiond.windows.samples import Reason

RECENT_S = 120.0  # how long a rejected sample stays news; some sensors speak once a minute
MOST_ITEMS = 12
MOST_SENSORS_TO_COMPARE = 200  # looking for a misspelt name among more would hold up the loop


class Severity(StrEnum):
    BLOCKING = "blocking"  # a reason why nothing shows
    WARNING = "warning"
    NOTE = "note"


class Trouble(NamedTuple):
    code: str
    severity: Severity
    title: str
    detail: str
    items: tuple[str, ...] = ()  # the sensors, names or topics concerned


_UNSOLVED = (Status.NO_SAMPLES, Status.TOO_FEW_SENSORS, Status.ERROR)
_DOUBTS = {
    Status.AMBIGUOUS: "The readings cannot decide",
    Status.BAD_FIT: "The model fits badly",
    Status.COUNT_AT_LIMIT: "The count is at its limit",
}


def diagnose(board: Board, view: AreaView | None, now_s: float) -> list[Trouble]:
    """The problems of the instance and of one area: gravest first, cause before effect."""
    problems = list(_of_instance(board))
    # Without a broker or a solver, the silence that follows needs no word of its own.
    if view and board.broker_connected and board.solver_loaded:
        problems += _of_area(view, now_s)
    return sorted(problems, key=lambda problem: list(Severity).index(problem.severity))


def _of_instance(board: Board) -> Iterator[Trouble]:
    cause = _sentence(board.broker_problem)
    if not board.solver_loaded:  # the broker is tried only afterwards
        detail = "The first start compiles it, which can take minutes on a small box."
        yield Trouble("solver_loading", Severity.BLOCKING, "Loading the solver", detail)
    elif not board.broker_connected:
        detail = f"{cause} fusiond keeps trying." if cause else f"Trying {board.site.broker.url}."
        yield Trouble("broker_down", Severity.BLOCKING, "No connection to the broker", detail)
    elif cause:
        yield Trouble("broker_refused", Severity.BLOCKING, "The broker refuses fusiond", cause)
    if board.reload_failed:
        detail = "The one before it still runs. `fusiond check` names the mistake."
        yield Trouble("reload_failed", Severity.WARNING, "The new site file was refused", detail)
    if failures := [f"{file}: {count} failed" for file, count in (+board.write_failures).items()]:
        title = "Writes have failed since the start"
        detail = "Estimates go on. The log names the file; the disk may be full."
        yield Trouble("write_failed", Severity.WARNING, title, detail, tuple(failures))


def _of_area(view: AreaView, now_s: float) -> Iterator[Trouble]:
    report = view.report
    unsolved = report is None or (report.status in _UNSOLVED and not report.transmitters)
    blind = unsolved and not held(view, now_s)
    severity = Severity.BLOCKING if blind else Severity.WARNING
    since_s = now_s - max(RECENT_S, 2 * view.area.window_s)
    gap = Severity.BLOCKING if blind else Severity.NOTE
    refusals = [*_unknown_sensors(view, since_s, severity), *_rejections(view, since_s, severity)]
    yield from refusals
    if report is None or report.status is Status.NO_SAMPLES:
        # Named transmitters are listed through a pause, which is their habit and not worth a word.
        pausing = report and report.transmitters and _silence_s(view, now_s) < LEAST_HOLD_S
        if not pausing and (view.samples_used or not refusals):
            yield _no_samples(view, now_s, gap)
    elif report.status is Status.TOO_FEW_SENSORS:
        yield _too_few_sensors(view, report, gap)
    else:
        yield from _of_report(report, severity)
    yield from _skewed_clocks(view, severity)
    failures = view.windows[Status.ERROR]
    if failures and blind and report and report.status is not Status.ERROR:
        # The sensors of a failed window count as unheard, so the silence above may be this.
        detail = f"{failures:,} since the start. The log has more."
        yield Trouble(Status.ERROR, severity, "Solves have failed", detail)
    if view.rival_seen_s is not None:
        title = "Another instance publishes this area"
        detail = "Their estimates overwrite each other. Give each instance its own `--area`."
        yield Trouble("contested", Severity.WARNING, title, detail)


def _unknown_sensors(view: AreaView, since_s: float, severity: Severity) -> Iterator[Trouble]:
    listed = view.area.sensors
    names = sorted(
        n for n, at_s in view.unknown_sensors.items() if at_s > since_s and n not in listed
    )
    if not names:
        return
    by_folded_name = {name.casefold(): name for name in listed}
    silent = [name.casefold() for name in _silent(view) if name in listed][:MOST_SENSORS_TO_COMPARE]

    def with_guess(name: str) -> str:
        folded = name.casefold()
        # node-9 beside a working node-8 is a new sensor; beside a silent one it may be a slip.
        candidates = [folded] if folded in by_folded_name else silent
        guesses = get_close_matches(folded, candidates, n=1, cutoff=0.75)
        return f"{name} (is it {by_folded_name[guesses[0]]}?)" if guesses else name

    names[:MOST_ITEMS] = map(with_guess, names[:MOST_ITEMS])
    detail = "Their samples are rejected. List them in the site file, with their positions."
    yield Trouble("unknown_sensors", severity, "Unknown sensor names", detail, _few(names))


def _rejections(view: AreaView, since_s: float, severity: Severity) -> Iterator[Trouble]:
    recent = {
        reason: rejection
        for reason, (at_s, rejection) in view.last_rejections.items()
        if at_s > since_s and reason is not Reason.UNKNOWN_SENSOR
    }
    routine = {Reason.IGNORED, Reason.DUPLICATE, Reason.RETAINED}
    if not recent or (severity is not Severity.BLOCKING and recent.keys() <= routine):
        return
    items = []
    for reason in sorted(recent, key=lambda reason: -view.rejected[reason]):
        sensor = f" from {recent[reason].sensor}" if recent[reason].sensor else ""
        items.append(f"{view.rejected[reason]:,} × `{reason}`{sensor}: {recent[reason].detail}")
    detail = "The number since the start, and the latest of each kind:"
    yield Trouble("rejected_samples", severity, "Samples are rejected", detail, tuple(items))


def _no_samples(view: AreaView, now_s: float, severity: Severity) -> Trouble:
    area = view.area
    if math.isfinite(silence_s := _silence_s(view, now_s)):
        detail = (
            f"The last came {_duration(silence_s)} ago. If the sensors report less "
            f"often than every {area.window_s:g} s, raise `window_s`."
        )
        return Trouble("no_samples", severity, "No samples", detail)
    if view.samples_used and view.report is None:
        detail = f"Samples arrive. A window takes {area.window_s:g} s."
        return Trouble("first_window", severity, "Waiting for the first window", detail)
    topics = [f"`fusiond/{area.name}/rss/SENSOR`, with a level such as `-71.5`"]
    for source, decoder in zip(area.sources, decoders_for(area)[1:], strict=True):
        topics.append(f"`{decoder.topic_filter}`, as {source.format}")
    detail = "The broker is connected. fusiond listens to:"
    title = "No samples" if view.samples_used else "No samples yet"
    return Trouble("no_samples", severity, title, detail, tuple(topics))


def _too_few_sensors(view: AreaView, report: Report, severity: Severity) -> Trouble:
    silent = _silent(view)
    advice = "Silent:" if silent else "If they report at different moments, raise `window_s`."
    detail = f"{_sentence(report.reason)} {advice}"
    return Trouble(report.status, severity, "Too few sensors", detail, _few(silent))


def _of_report(report: Report, severity: Severity) -> Iterator[Trouble]:
    reason = _sentence(report.reason)
    if report.status is Status.ERROR:
        yield Trouble(report.status, severity, "The solve failed", f"{reason} The log has more.")
    elif report.status in _DOUBTS:
        yield Trouble(report.status, Severity.WARNING, _DOUBTS[report.status], reason)
    elif not report.transmitters:
        detail = "The sensors hear only their noise floor."
        yield Trouble("quiet", Severity.NOTE, "Nothing is on the air", detail)
    if report.notes:
        yield Trouble("notes", Severity.NOTE, "Notes", "", _few(map(_sentence, report.notes)))


def _skewed_clocks(view: AreaView, severity: Severity) -> Iterator[Trouble]:
    if skewed := [
        f"{name}: {_duration(abs(skew_s))} {'ahead' if skew_s > 0 else 'behind'}"
        for name, sensor in view.sensors.items()
        if (skew_s := sensor.clock_skew_s)
    ]:
        detail = "Set these clocks, or leave `time` out of their samples."
        yield Trouble("clock_skew", severity, "Clocks are wrong", detail, _few(skewed))


def _silence_s(view: AreaView, now_s: float) -> float:
    heard_s = (sensor.heard_s for sensor in view.sensors.values() if sensor.heard_s is not None)
    return now_s - max(heard_s, default=-math.inf)


def _silent(view: AreaView) -> list[str]:
    return [name for name, sensor in view.sensors.items() if sensor.health is Health.SILENT]


def _few(items: Iterable[str]) -> tuple[str, ...]:
    listed = tuple(items)
    rest = len(listed) - MOST_ITEMS
    return (*listed[:MOST_ITEMS], f"and {rest} more") if rest > 1 else listed


def _sentence(text: str | None) -> str:
    if not text:
        return ""
    # α, `window_s` or s3 would change its meaning with a capital.
    first = text.split()[0]
    opening = text[0].upper() if first.isascii() and first.isalpha() else text[0]
    return opening + text[1:] + ("" if text.endswith((".", "?")) else ".")


def _duration(seconds: float) -> str:
    for unit, size_s in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
