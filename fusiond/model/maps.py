"""Shadowing maps: how much louder than the log-distance model each sensor hears each place."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats, Singles


@dataclass(frozen=True, slots=True)
class Grid:
    """Square cells, numbered row by row from the south-west corner."""

    west_m: float
    south_m: float
    cell_m: float
    columns: int
    rows: int

    @property
    def size(self) -> int:
        return self.columns * self.rows

    def centres_m(self) -> Floats:
        """(size, 2)"""
        row, column = np.divmod(np.arange(self.size), self.columns)
        corner_m = np.array([self.west_m, self.south_m])
        centres_m: Floats = corner_m + (np.column_stack([column, row]) + 0.5) * self.cell_m
        return centres_m

    def cells(self, x_m: Floats, y_m: Floats) -> NDArray[np.uint32]:
        """Every place off the grid is in one more cell, whose number is `size`."""
        column, row = (x_m - self.west_m) / self.cell_m, (y_m - self.south_m) / self.cell_m
        inside = (column >= 0) & (column < self.columns) & (row >= 0) & (row < self.rows)
        cells = np.where(inside, np.floor(row) * self.columns + np.floor(column), self.size)
        return cells.astype(np.uint32)


@dataclass(frozen=True, slots=True, eq=False)
class Maps:
    """Layer 0 holds what all sensors share, and serves those with no layer of their own."""

    grid: Grid
    levels_db: Singles  # (layers, grid.size + 1)
    variances_db2: Singles  # (layers, grid.size + 1) of the true shadowing about `levels_db`


@dataclass(frozen=True, slots=True, eq=False)
class Spots:
    """Maps at places of their own, where a survey went and round there. Layers are as in `Maps`."""

    places_m: Floats  # (P, 3)
    chances: Floats  # that a transmitter is at each. What they leave of 1 is for anywhere
    levels_db: Singles  # (layers, P)
    variances_db2: Singles  # (layers, P) on top of σ²
    shadowing_db: float  # σ, at a place that is well known
    blur_m: float  # how far from a spot its levels hold


class RadioMap(NamedTuple):
    """Either kind of map, as a raster to look up. The last cell is that of all places off it."""

    grid: Grid
    cells: NDArray[np.int32]  # (storeys, grid.size): which cell each square belongs to
    levels_db: Singles  # (cells, layers)
    variances: Singles  # (cells, layers) of the shadowing that is left, as a share of σ²
    densities: Singles  # (cells,) per m²: where a transmitter is, if it is where the survey went


BLANK_MAP = RadioMap(
    Grid(0.0, 0.0, 1.0, 0, 0),
    np.zeros((1, 0), np.int32),
    np.zeros((1, 1), np.float32),
    np.ones((1, 1), np.float32),
    np.zeros(1, np.float32),
)
