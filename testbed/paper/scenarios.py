"""The paper's square, its transmitters, and what the estimator is told about them."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from fusiond.arrays import Floats
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.units import Truth
from sensor_sim.channel import received_dbm

HALF_WIDTH_M = 1000.0
BOUNDS_M = (-HALF_WIDTH_M, -HALF_WIDTH_M, HALF_WIDTH_M, HALF_WIDTH_M)
POWER_DBM = (27.0, 30.0)
# The first two are the paper's; it shows no more.
FIXED_M = np.array([(-586.56, -23.18), (837.22, 223.49), (100.0, -650.0), (-200.0, 700.0)])
APART_M = 300.0


@dataclass(frozen=True)
class Cell:
    """S1: N known. S2: free space, known. S3: nothing known."""

    scenario: str
    count: int
    shadowing_db: float
    sensors: int = 20
    random: bool = False  # transmitters drawn anew each trial
    floor_dbm: float | None = None
    withheld: tuple[str, ...] = ()  # arguments of `locate` that are left to their defaults
    method: str = "auto"
    most: int = 4

    def rng(self, seed: int, trial: int) -> np.random.Generator:
        """Cells that differ only in what the estimator is told get the same readings."""
        name = f"{self.scenario} {self.count} {self.shadowing_db:g} {self.sensors} {self.random}"
        return np.random.default_rng([seed, zlib.crc32(name.encode()), trial])

    def arguments(self) -> dict[str, Any]:
        free_space, fewest = self.scenario == "S2", int(self.floor_dbm is None)
        told = {
            "transmitters": (self.count,) * 2 if self.scenario == "S1" else (fewest, self.most),
            "power_dbm": POWER_DBM,
            "alpha": (2.0, 2.0) if free_space else (1.0, 6.0),
            "attenuation_db_per_km": (0.0, 0.0) if free_space else (0.0, 177.0),
            "shadowing_db": self.shadowing_db,
            "noise_floor_dbm": self.floor_dbm,
            "bounds": BOUNDS_M,
            "method": self.method,
        }
        return {name: value for name, value in told.items() if name not in self.withheld}

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Truth]:
        """The sensors and the transmitters of one trial."""
        sensors_m = rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (self.sensors, 2))
        positions_m = scatter(rng, self.count) if self.random else FIXED_M[: self.count]
        watts = rng.uniform(*(10 ** (np.array(POWER_DBM) / 10 - 3)), self.count)
        alpha, attenuation = (2.0, 0.0) if self.scenario == "S2" else (3.4, 15.0)
        powers_dbm = 30 + 10 * np.log10(watts)
        return sensors_m, Truth(
            positions_m, powers_dbm, alpha, attenuation, self.shadowing_db, self.floor_dbm
        )


def scatter(rng: np.random.Generator, count: int) -> Floats:
    while True:
        positions_m = rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (count, 2))
        if count < 2 or pdist(positions_m).min() >= APART_M:
            return positions_m


def read(sensors_m: Floats, truth: Truth, rng: np.random.Generator) -> Floats:
    return received_dbm(
        sensors_m,
        truth.positions,
        truth.powers_dbm,
        alpha=truth.alpha,
        attenuation_db_per_km=truth.attenuation_db_per_km,
        shadowing_db=truth.shadowing_db,
        noise_floor_dbm=truth.floor_dbm,
        rng=rng,
    )


def matching(positions_m: Floats, truth: Truth) -> Any:
    """For each true transmitter, the index of its estimate. The counts must agree."""
    return linear_sum_assignment(cdist(truth.positions, positions_m, "sqeuclidean"))[1]


def worst_error_m(positions_m: Floats, truth: Truth) -> float:
    """The paper's error: that of the worst transmitter. It is infinite for a wrong count."""
    if len(positions_m) != len(truth.positions):
        return np.inf
    offsets_m = positions_m[matching(positions_m, truth)] - truth.positions
    return float(np.linalg.norm(offsets_m, axis=1).max(initial=0))


def inside_ellipses(estimate: Estimate, truth: Truth) -> float:
    """The share of the transmitters that lie in their 95% ellipse; none for a wrong count."""
    if estimate.count != len(truth.positions) or not estimate.count:
        return 0.0
    order = matching(estimate.positions, truth)
    offsets_m = (estimate.positions[order] - truth.positions)[:, :, None]
    squares = (offsets_m * np.linalg.solve(estimate.covariances[order], offsets_m)).sum(axis=(1, 2))
    return float(np.mean(squares < -2 * np.log(0.05)))
