"""The box in which transmitters are sought, as the kernels' frame of reference.

Places are complex numbers, x + iy. The frame moves, turns and scales with the problem, so the
answer depends on none of those.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats
from fusiond.estimator.problem import Bounds

_MARGIN = 0.15  # of the sensors' longer side, where no bounds are given
SPOT_SIDE_M = 200.0  # sensors in one spot have no scale of their own

_TURNS = np.exp(1j * np.pi * np.arange(16) / 16)  # the second half is square to the first
_TIE_BREAK = 1 + 1e-6 * np.arange(8)  # so that rounding does not choose between equal boxes

Places = NDArray[np.complex128]


class Frame(NamedTuple):
    """A place in metres is centre + axis · (that place in the frame)."""

    centre: complex
    axis: complex  # as long as the box's longer side
    half_width: float
    half_height: float


def frame_of_bounds(bounds_m: Bounds, loudest: complex) -> Frame:
    x0, y0, x1, y1 = bounds_m
    centre, side_m = complex(x0 + x1, y0 + y1) / 2, max(x1 - x0, y1 - y0)
    across, along = (x1 - x0) / side_m / 2, (y1 - y0) / side_m / 2
    # The frame faces that side of the box towards which the loudest sensor lies.
    off = loudest - centre
    if abs(off.real) >= abs(off.imag):
        return Frame(centre, complex(side_m if off.real >= 0 else -side_m), across, along)
    return Frame(centre, complex(0, side_m if off.imag >= 0 else -side_m), along, across)


def frame_of_sensors(places: Places) -> Frame:
    """The smallest box round the sensors, which come with the loudest first."""
    centre = complex(places.sum()) / len(places)
    offsets = places - centre
    scatter = float((abs(offsets) ** 2).sum()) / len(places)
    if scatter <= 1e-20 * abs(centre) ** 2:
        return Frame(centre, complex(SPOT_SIDE_M), 0.5, 0.5)
    loudest = next(offset for offset in offsets.tolist() if abs(offset) ** 2 > 1e-3 * scatter)
    directions = _TURNS * (loudest / abs(loudest))
    along = (offsets[:, None] / directions).real
    lows, highs = along.min(axis=0), along.max(axis=0)
    widths_m, heights_m = (highs - lows).reshape(2, -1)
    sizes = ((widths_m + heights_m) * _TIE_BREAK).tolist()
    best = sizes.index(min(sizes))
    middles = (lows + highs)[best :: len(widths_m)] / 2
    turn, width_m, height_m = complex(directions[best]), widths_m[best], heights_m[best]
    side_m = float(max(width_m, height_m))
    # Beside a line of sensors, the box alone would leave no room.
    half_width, half_height = (max(float(m) / side_m, 0.5) / 2 for m in (width_m, height_m))
    return Frame(centre + turn * complex(*middles), turn * side_m, half_width, half_height)


def box_with_margin_m(places_m: Floats) -> Bounds:
    (x0, y0), (x1, y1) = places_m.min(axis=0).tolist(), places_m.max(axis=0).tolist()
    longer_m = max(x1 - x0, y1 - y0)
    if longer_m < 1e-3:
        longer_m = SPOT_SIDE_M
    # Beside a line of sensors, the margin alone would leave hardly any room.
    x_m, y_m = (max(_MARGIN * longer_m, (longer_m - side_m) / 2) for side_m in (x1 - x0, y1 - y0))
    return x0 - x_m, y0 - y_m, x1 + x_m, y1 + y_m
