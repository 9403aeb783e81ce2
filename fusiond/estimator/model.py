"""The propagation model for callers with numpy arrays, in dB and metres."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from fusiond.estimator.kernels.layout import LINK, SENSOR, SHARED, STATE
from fusiond.estimator.kernels.model import differentiate, predict
from fusiond.estimator.problem import Floats
from fusiond.estimator.scene import NEPERS_PER_DB, SHADOWING_RANGE_DB


class Emitters(Protocol):
    """Transmitters and their path loss. An `Estimate` is one, and so is a `Truth`."""

    @property
    def positions(self) -> Floats: ...
    @property
    def powers_dbm(self) -> Floats: ...
    @property
    def alpha(self) -> float: ...
    @property
    def attenuation_db_per_km(self) -> float: ...
    @property
    def shadowing_db(self) -> float: ...
    @property
    def floor_dbm(self) -> float | None: ...


class Truth(NamedTuple):
    positions: Floats  # (N, 2) metres
    powers_dbm: Floats  # (N,)
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: float
    floor_dbm: float | None = None  # of every sensor that has none of its own


class Prediction(NamedTuple):
    """The Jacobians' columns: α, attenuation, ln σ, the shared floor, then each x, y and power."""

    mean_dbm: Floats  # (K,)
    deviation_db: Floats  # (K,)
    jacobian: Floats  # (K, 4 + 3N) of the mean
    log_variance_jacobian: Floats  # (K, 4 + 3N)
    links_dbm: Floats  # (N, K) the median level of each link


def evaluate_model(
    emitters: Emitters,
    positions_m: Floats,
    floors_dbm: Floats | None = None,
    floor_spread_db: float = 1.0,
) -> Prediction:
    """What sensors at (K, 2) or (K, 3) would read. A floor of NaN is the emitters' own."""
    count, size = len(emitters.positions), SHARED + 3 * len(emitters.positions)
    state, sensors = np.zeros(1, STATE), np.zeros(len(positions_m), SENSOR)
    state["reference"], state["span"] = 1.0, 1000.0
    state["floor_variance"] = (floor_spread_db * NEPERS_PER_DB) ** 2
    for name, column in zip(("x", "y", "height"), positions_m.T, strict=False):
        sensors[name] = column
    sensors["floor"] = math.nan if floors_dbm is None else floors_dbm * NEPERS_PER_DB
    shared = (
        emitters.alpha,
        emitters.attenuation_db_per_km,
        math.log(max(emitters.shadowing_db, SHADOWING_RANGE_DB[0]) * NEPERS_PER_DB),
        -math.inf if emitters.floor_dbm is None else emitters.floor_dbm,
    )
    units = np.array([1, NEPERS_PER_DB / 1000, 1, NEPERS_PER_DB] + [1, 1, NEPERS_PER_DB] * count)
    point = units * np.append(shared, np.column_stack([emitters.positions, emitters.powers_dbm]))

    links, slopes = np.empty((count, len(sensors)), LINK), np.empty((2, size, len(sensors)))
    predict(state, sensors, links, point, count)
    differentiate(state, sensors, links, point, count, slopes)
    loss = point[0] * links["log_distance"] + point[1] * links["distance"]
    return Prediction(
        sensors["mean"] / NEPERS_PER_DB,
        np.sqrt(sensors["variance"]) / NEPERS_PER_DB,
        slopes[0].T * units / NEPERS_PER_DB,
        slopes[1].T * units,
        emitters.powers_dbm[:, None] - loss / NEPERS_PER_DB,
    )


def predicted_dbm(
    emitters: Emitters, positions_m: Floats, floors_dbm: Floats | None = None
) -> Floats:
    """The mean reading of each sensor, (K,)."""
    return evaluate_model(emitters, positions_m, floors_dbm).mean_dbm


def link_levels_dbm(emitters: Emitters, positions_m: Floats) -> Floats:
    """The median level of each link, (N, K)."""
    return evaluate_model(emitters, positions_m).links_dbm


def information(prediction: Prediction) -> Floats:
    """The Fisher information of the readings about the Jacobians' columns."""
    scores = prediction.jacobian / prediction.deviation_db[:, None]
    spreads = prediction.log_variance_jacobian
    return scores.T @ scores + 0.5 * spreads.T @ spreads


def cramer_rao_bound(prediction: Prediction, prior_deviations: Floats) -> Floats:
    """The least covariance that an unbiased estimate of the Jacobians' columns can have.

    `prior_deviations` says how well each is known beforehand: 0 for exactly, inf for not at all.
    """
    free = prior_deviations > 0
    total = information(prediction)[np.ix_(free, free)] + np.diag(prior_deviations[free] ** -2.0)
    scale = 1 / np.sqrt(np.maximum(np.diag(total), 1e-200))
    scales = np.outer(scale, scale)
    bound = np.zeros((len(free), len(free)))
    # The ridge gives a direction that the readings leave open a huge variance, not an error.
    bound[np.ix_(free, free)] = np.linalg.inv(total * scales + 1e-13 * np.eye(len(scale))) * scales
    return bound
