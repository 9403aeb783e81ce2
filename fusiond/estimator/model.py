"""The propagation model for callers with numpy arrays, in dB and metres."""

import math
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.frame import Frame
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.model import predict_with_slopes
from fusiond.estimator.units import Emitters, Units
from fusiond.model.link import path_loss_db
from fusiond.model.units import NEPERS_PER_DB

KILOMETRES = Units(Frame(0j, 1000 + 0j, 0.5, 0.5), 0.0, -math.log(1000), 0.0, 0.0)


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
    count, size = len(emitters.positions), len(positions_m)
    columns = at.whole_lanes(size)
    given, sensors = np.zeros(1, at.GIVEN), np.zeros((at.WEIGHT + 1, columns))
    given["log_reference"], given["sensors"] = KILOMETRES.log_reference, size
    given["has_floor"] = floors_dbm is not None or emitters.floor_dbm is not None
    sensors[at.FLOOR_NOISE] = (floor_spread_db * NEPERS_PER_DB) ** 2
    sensors[: positions_m.shape[1], :size] = positions_m.T / 1000
    sensors[at.SHARES_FLOOR, :size] = 1.0 if floors_dbm is None else np.isnan(floors_dbm)
    if floors_dbm is not None:
        sensors[at.OWN_FLOOR, :size] = np.where(np.isnan(floors_dbm), 0, floors_dbm * NEPERS_PER_DB)
    point = np.array(KILOMETRES.point(emitters, count), dtype=float)

    links, slopes = np.empty((3, count, columns)), np.empty((2, len(point), columns))
    predict_with_slopes(given, sensors, links, point, count, slopes)
    per_unit = [1, NEPERS_PER_DB, 1, NEPERS_PER_DB] + [1e-3, 1e-3, NEPERS_PER_DB] * count
    distances_m = links[at.DISTANCE, :, :size] * 1000
    loss_db = path_loss_db(emitters.alpha, emitters.attenuation_db_per_km, distances_m)
    return Prediction(
        sensors[at.MEAN, :size] / NEPERS_PER_DB,
        np.sqrt(sensors[at.SPREAD, :size]) / NEPERS_PER_DB,
        slopes[0, :, :size].T * per_unit / NEPERS_PER_DB,
        slopes[1, :, :size].T * per_unit,
        emitters.powers_dbm[:, None] - loss_db,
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
