"""The loss along one link."""

import numpy as np

from fusiond.arrays import Floats
from fusiond.compiled.compiling import inlined
from fusiond.compiled.lanes import Lanes, larger, log, sqrt
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB

NEAREST = 1e-6  # keeps the level finite for a transmitter on top of a sensor


@inlined
def path(east: Lanes, north: Lanes, height: Lanes) -> tuple[Lanes, Lanes]:
    """A link's length, and the logarithm of that."""
    square = larger(east * east + north * north + height * height, NEAREST * NEAREST)
    return sqrt(square), 0.5 * log(square)


@inlined
def path_loss(alpha: Lanes, attenuation: Lanes, distance: Lanes, log_distance: Lanes) -> Lanes:
    """In nepers, with the attenuation in nepers for each unit of the distance."""
    return alpha * log_distance + attenuation * distance


def path_loss_db(
    alpha: float | Floats, attenuation_db_per_km: float | Floats, distance_m: float | Floats
) -> Floats:
    per_m = attenuation_db_per_km * NEPERS_PER_DB / 1000
    loss_db: Floats = DB_PER_NEPER * path_loss(alpha, per_m, distance_m, np.log(distance_m))
    return loss_db
