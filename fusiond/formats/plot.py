"""A picture of a replay: sensors, estimates, ellipses and truth, one panel an area."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.tracking.report import Report, Transmitter
from fusiond.tracking.scoring import TruePlace, match

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_MOST_PANELS = 16
_MOST_WINDOWS = 4_000  # past it, every second one is kept
_ELLIPSES = 12


@dataclass(slots=True)
class _Panel:
    area: Area
    windows: list[tuple[Sequence[Transmitter], Sequence[TruePlace]]] = field(default_factory=list)
    seen: int = 0
    stride: int = 1


class Plot:
    def __init__(self, path: Path, areas: Mapping[str, Area]) -> None:
        """Checks the path now, rather than after a long replay."""
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"{path}: a plot's name ends in one of {', '.join(_SUFFIXES)}")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
        if len(areas) > _MOST_PANELS:
            raise InputError(f"a plot holds at most {_MOST_PANELS} areas; choose some with --area")
        self._path = path
        self._panels = {name: _Panel(area) for name, area in areas.items()}

    def add(self, area_name: str, report: Report, truth: Sequence[TruePlace]) -> None:
        panel = self._panels[area_name]
        if panel.seen % panel.stride == 0:
            panel.windows.append((report.transmitters, truth))
        panel.seen += 1
        if len(panel.windows) > _MOST_WINDOWS:
            panel.windows, panel.stride = panel.windows[::2], 2 * panel.stride

    def save(self) -> None:
        from matplotlib.figure import Figure

        columns = math.ceil(math.sqrt(len(self._panels)))
        rows = math.ceil(len(self._panels) / columns)
        figure = Figure(figsize=(7.5 * columns, 7.5 * rows), dpi=120, layout="constrained")
        for number, panel in enumerate(self._panels.values(), start=1):
            _draw(figure.add_subplot(rows, columns, number), panel)
        figure.savefig(self._path)


def _draw(axes: "Axes", panel: _Panel) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import Ellipse

    def scatter(points: Sequence[Transmitter | TruePlace], label: str, **style: object) -> None:
        if points:
            axes.scatter([p.x_m for p in points], [p.y_m for p in points], label=label, **style)  # type: ignore[arg-type]

    sensors = [TruePlace(name, s.x_m, s.y_m) for name, s in panel.area.sensors.items()]
    found = [transmitter for transmitters, _ in panel.windows for transmitter in transmitters]
    truth = [place for _, places in panel.windows for place in places]
    scatter(sensors, "sensor", marker="^", s=55, color="#444444", zorder=5)
    scatter(truth, "truth", marker="+", s=45, color="#d55e00", linewidths=0.9, zorder=4)
    scatter(found, "estimate", s=11, color="#0072b2", alpha=0.55, linewidths=0, zorder=3)
    errors = [
        [(place.x_m, place.y_m), (partner.x_m, partner.y_m)]
        for transmitters, places in panel.windows[:: len(panel.windows) // 300 + 1]
        for place, partner in (match(places, transmitters) if places else [])
        if partner
    ]
    if errors:
        axes.add_collection(LineCollection(errors, colors="#bbbbbb", linewidths=0.4, label="error"))
    axes.autoscale_view()
    # As artists, not patches, so that one wide ellipse does not set the scale.
    for number, t in enumerate(found[:: -(len(found) // _ELLIPSES + 1)]):
        major_m, minor_m, bearing_deg = t.ellipse
        outline = Ellipse((t.x_m, t.y_m), 2 * major_m, 2 * minor_m, angle=90 - bearing_deg)
        outline.set(fill=False, edgecolor="#0072b2", linewidth=0.7, alpha=0.6)
        outline.set_label("95% ellipse (a few)" if number == 0 else "")
        axes.add_artist(outline)
    axes.set_title(f"{panel.area.name}: {panel.seen} windows", parse_math=False)
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)
    if sensors or found or truth:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=5, frameon=False)
