"""What a user would write: scipy's least_squares on ln r − μ, with the analytic Jacobian."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fusiond.arrays import Floats
from fusiond.estimator.units import Emitters
from fusiond.model.units import NEPERS_PER_DB
from testbed.paper.scenarios import HALF_WIDTH_M, POWER_DBM, Cell
from testbed.paper.trials import Case


class Fit(NamedTuple):
    positions_m: Floats
    chi_square: float


class LeastSquares:
    """For α and β unknown. The unknowns: α, dB/km, then each x and y in km and power in dBm."""

    def __init__(self, cell: Cell, case: Case) -> None:
        self._sensors_km = case.sensors_m / 1000
        self._levels = case.rss_dbm * NEPERS_PER_DB
        self._variance = (cell.shadowing_db * NEPERS_PER_DB) ** 2

    def fit_from(self, start: Emitters) -> Fit:
        each = np.column_stack([start.positions / 1000, start.powers_dbm])
        return self._fit(np.append([start.alpha, start.attenuation_db_per_km], each))

    def fit_at_random(self, count: int, rng: np.random.Generator) -> Fit:
        start = rng.uniform(*self._bounds(count))
        start[:2] = rng.uniform(2, 4), rng.uniform(0, 30)  # a user would start at likely values
        return self._fit(start)

    @staticmethod
    def _bounds(count: int) -> tuple[Floats, Floats]:
        half_km = HALF_WIDTH_M / 1000
        return (
            np.array([1, 0] + [-half_km, -half_km, POWER_DBM[0]] * count),
            np.array([6, 177] + [half_km, half_km, POWER_DBM[1]] * count),
        )

    def _fit(self, start: Floats) -> Fit:
        bounds = self._bounds(len(start) // 3)
        result = least_squares(
            self.residuals, np.clip(start, *bounds), self.jacobian, bounds, x_scale="jac"
        )
        return Fit(result.x[2:].reshape(-1, 3)[:, :2] * 1000, 2 * result.cost / self._variance)

    def _links(self, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        each = unknowns[2:].reshape(-1, 3)
        offsets_km = self._sensors_km[:, None] - each[:, :2]
        distances_km = np.hypot(offsets_km[..., 0], offsets_km[..., 1]) + 1e-9
        levels = (each[:, 2] - unknowns[1] * distances_km) * NEPERS_PER_DB
        return offsets_km, distances_km, np.exp(levels - unknowns[0] * np.log(1000 * distances_km))

    def residuals(self, unknowns: Floats) -> Floats:
        terms = self._links(unknowns)[2]
        g, h = terms.sum(axis=1), (terms * terms).sum(axis=1)
        mean = (
            self._variance / 2 + 2 * np.log(g) - 0.5 * np.log(g * g + np.expm1(self._variance) * h)
        )
        return np.asarray(mean - self._levels)

    def jacobian(self, unknowns: Floats) -> Floats:
        offsets_km, distances_km, terms = self._links(unknowns)
        g, h = terms.sum(axis=1, keepdims=True), (terms * terms).sum(axis=1, keepdims=True)
        growth = np.expm1(self._variance)
        by_level = terms * (2 / g - (g + growth * terms) / (g * g + growth * h))
        fall = (unknowns[0] / distances_km + unknowns[1] * NEPERS_PER_DB) / distances_km
        each = np.dstack([(by_level * fall)[..., None] * offsets_km, by_level * NEPERS_PER_DB])
        by_alpha = -(by_level * np.log(1000 * distances_km)).sum(axis=1)
        by_attenuation = -(by_level * distances_km).sum(axis=1) * NEPERS_PER_DB
        return np.column_stack([by_alpha, by_attenuation, each.reshape(len(terms), -1)])
