"""A picture of the error to expect over each area, with its sensors and those suggested."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import colors, patches, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusiond.arrays import Floats
from fusiond.config.site import Area, Bounds

_MOST_NAMES = 40  # more would hide the map
_BEAM_SHARE = 0.06  # of the longer side


class Panel(NamedTuple):
    area: Area
    region_m: Bounds
    errors_m: Floats  # (rows, columns), from the south-west corner
    suggested_m: Sequence[Floats]


def draw_plans(path: Path, panels: Sequence[Panel]) -> None:
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(7.5 * columns, 6.6 * rows), dpi=100, layout="compressed")
    for number, panel in enumerate(panels, start=1):
        _draw(figure, figure.add_subplot(rows, columns, number), panel)
    figure.savefig(path, bbox_inches="tight")


def _draw(figure: Figure, axes: Axes, panel: Panel) -> None:
    x0, y0, x1, y1 = panel.region_m
    levels = ticker.MaxNLocator(10).tick_values(panel.errors_m.min(), panel.errors_m.max() * 1.01)
    image = axes.imshow(
        panel.errors_m,
        cmap="YlOrRd",
        norm=colors.BoundaryNorm(levels, 256),
        origin="lower",
        extent=(x0, x1, y0, y1),
        interpolation="bilinear",
        interpolation_stage="data",
    )
    figure.colorbar(image, ax=axes, label="median error of one transmitter, m")

    sensors = panel.area.sensors
    xs_m, ys_m = zip(*((sensor.x_m, sensor.y_m) for sensor in sensors.values()), strict=True)
    axes.scatter(xs_m, ys_m, 60, "black", marker="^", edgecolors="white", label="sensor")
    halo: Any = [patheffects.withStroke(linewidth=2, foreground="white")]
    names = defaultdict(list)
    for name, sensor in sensors.items():
        names[sensor.x_m, sensor.y_m].append(name)
        if (antenna := sensor.antenna) and antenna.bearing_deg is not None:
            edges_deg = (90 - antenna.bearing_deg + x * antenna.beamwidth_deg for x in (-0.5, 0.5))
            reach_m = _BEAM_SHARE * max(x1 - x0, y1 - y0)
            beam = patches.Wedge((sensor.x_m, sensor.y_m), reach_m, *edges_deg)
            axes.add_patch(beam).set(facecolor="#00000030", edgecolor="white", linewidth=0.7)
    for place_m, (name, *others) in names.items() if len(names) <= _MOST_NAMES else ():
        axes.annotate(
            f"{name} and {len(others)} more" if others else name,
            place_m,
            (0, 7),
            textcoords="offset points",
            ha="center",
            size=8,
            path_effects=halo,
            parse_math=False,
        )
    for number, (x_m, y_m) in enumerate(panel.suggested_m, start=1):
        label = "add a sensor here" if number == 1 else None
        axes.scatter(x_m, y_m, 200, "#1f5fbf", edgecolors="white", label=label)
        axes.text(
            x_m, y_m, str(number), color="white", ha="center", va="center_baseline", weight="bold"
        )
    axes.use_sticky_edges = False
    axes.autoscale()
    axes.set(xlabel="x, m east", ylabel="y, m north")
    axes.set_title(panel.area.name, loc="left", parse_math=False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
