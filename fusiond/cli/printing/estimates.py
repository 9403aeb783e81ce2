"""Estimates as a table for a terminal, a row a transmitter, beside the truth if there is one."""

from collections.abc import Collection, Sequence

from fusiond.formats.estimate import rfc3339
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.scoring import TruePlace, distance_m, match

_WINDOWS_A_HEADER = 20


class EstimateTable:
    def __init__(self, area_names: Collection[str], with_truth: bool) -> None:
        self._area_width = max(4, *map(len, area_names)) + 1 if len(area_names) > 1 else 0
        self._with_truth = with_truth
        self._windows = 0
        self._day = ""

    def rows(self, area_name: str, report: Report, truth: Sequence[TruePlace] | None) -> str:
        day, clock = rfc3339(report.start_s).rstrip("Z").split("T")
        lines = []
        if day != self._day or self._windows % _WINDOWS_A_HEADER == 0:
            lines.append(self._header(day))
        self._day, self._windows = day, self._windows + 1
        count = f"{len(report.transmitters)}" + (f"/{len(truth)}" if truth is not None else "")
        alpha = "" if report.alpha is None else f"{report.alpha:.2f}"
        lead = self._lead(area_name, clock[:11], count, alpha)
        pairs = match(truth, report.transmitters) if truth else []
        places = {found.id: place for place, found in pairs if found}
        cells = [_found(t) + _true(places.get(t.id), t) + _labels(t) for t in report.transmitters]
        cells += [f"{'missed':<42}" + _true(place, None) for place, found in pairs if not found]
        if report.status is not Status.OK:
            cells.append(f"{report.status}: {report.reason}")
        for cell in cells or ["nothing on the air"]:
            lines.append(lead + cell)
            lead = " " * len(lead)
        return "\n".join(lines)

    def _lead(self, area_name: str, time: str, count: str, alpha: str) -> str:
        area = area_name.ljust(self._area_width) if self._area_width else ""
        return f"{area}{time:<11}{count:>7}{alpha:>6}  "

    def _header(self, day: str) -> str:
        lead = self._lead("area", day, "N/true" if self._with_truth else "N", "alpha")
        found = f"{'id':<8}{'x m':>9}{'y m':>9}{'dBm':>7}{'± m':>9}"
        return lead + found + (f"  |{'true x':>9}{'true y':>9}{'off m':>8}" * self._with_truth)


def _found(t: Transmitter) -> str:
    return f"{t.id:<8}{t.x_m:>9.1f}{t.y_m:>9.1f}{t.power_dbm:>7.1f}{t.ellipse.major_m:>9.1f}"


def _labels(t: Transmitter) -> str:
    return "".join(f"  {each}" for each in (t.channel, t.zone) if each)


def _true(place: TruePlace | None, found: Transmitter | None) -> str:
    if place is None:
        return ""
    error = f"{distance_m(place, found):>8.1f}" if found else ""
    return f"  |{place.x_m:>9.1f}{place.y_m:>9.1f}{error}"
