"""The radio channel of Zandi and Mathar's paper.

Sensor k receives r_k = Σ_n p_n · d^-α · β^d · 10^(ζ/10) from transmitters n at distances d in
metres, with ζ ~ N(0, σ²) dB on each link and β = 10^(-attenuation / 10000).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

NEAREST_M = 1e-3  # keeps the level finite for a transmitter on top of a sensor
NEPERS_PER_DB = np.log(10) / 10


def link_dbm(
    sensors_m: Floats,
    transmitters_m: Floats,
    powers_dbm: Floats,
    alpha: float,
    attenuation_db_per_km: float,
) -> Floats:
    """The median level of each link, (K, N), for positions in two or three dimensions."""
    offsets_m = sensors_m[:, None, :] - transmitters_m[None, :, :]
    distances_m = np.maximum(np.linalg.norm(offsets_m, axis=2), NEAREST_M)
    loss_db = 10 * alpha * np.log10(distances_m) + attenuation_db_per_km * distances_m / 1000
    return np.asarray(powers_dbm - loss_db)


def antenna_loss_db(off_axis_deg: Floats, beamwidth_deg: float, front_to_back_db: float) -> Floats:
    """A main lobe that is a parabola in dB, 3 dB down at half its width, and a level back."""
    half_widths = np.abs((off_axis_deg + 180) % 360 - 180) / (beamwidth_deg / 2)
    return np.asarray(np.minimum(3 * half_widths**2, front_to_back_db))


def summed_dbm(links_dbm: Floats, noise_floor_dbm: ArrayLike | None) -> Floats:
    """Each row's levels and the floor, added in linear power. No power at all is -inf."""
    total = np.logaddexp.reduce(links_dbm * NEPERS_PER_DB, axis=1, initial=-np.inf)
    if noise_floor_dbm is not None:
        total = np.logaddexp(total, np.asarray(noise_floor_dbm) * NEPERS_PER_DB)
    return np.asarray(total / NEPERS_PER_DB)


def received_dbm(
    sensors_m: ArrayLike,
    transmitters_m: ArrayLike,
    powers_dbm: ArrayLike,
    *,
    alpha: float,
    attenuation_db_per_km: float,
    shadowing_db: float = 0.0,
    noise_floor_dbm: float | None = None,
    rng: np.random.Generator,
) -> Floats:
    """What K sensors (K, 2) read from N ≥ 0 transmitters (N, 2), with shadowing drawn anew.

    `powers_dbm` (N,) are the levels at 1 m. The floor is a constant summand.
    """
    sensors = np.asarray(sensors_m, dtype=float)
    transmitters = np.asarray(transmitters_m, dtype=float).reshape(-1, sensors.shape[1])
    powers = np.asarray(powers_dbm, dtype=float)
    links = link_dbm(sensors, transmitters, powers, alpha, attenuation_db_per_km)
    return summed_dbm(links + shadowing_db * rng.standard_normal(links.shape), noise_floor_dbm)


def rician_fading_db(rician_k: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Fast fading of mean power 1. `rician_k` is direct over scattered power: 0 is Rayleigh."""
    in_phase, quadrature = rng.standard_normal((2, *shape)) * np.sqrt(0.5)
    power = ((np.sqrt(rician_k) + in_phase) ** 2 + quadrature**2) / (rician_k + 1)
    return np.asarray(10 * np.log10(power))


class ShadowField:
    """Shadowing that belongs to the two ends of a link, and not to the moment.

    Moving either end by d leaves a correlation of exp(-d / correlation_m), which is Gudmundson's
    model. The field is a sum of plane waves, so it has no grid and no edge. That correlation's
    spectrum, from which the wave vectors are drawn, is the bivariate Cauchy distribution.
    """

    WAVES = 256  # distant links then correlate by chance at about 1/16

    def __init__(self, spread_db: float, correlation_m: float, rng: np.random.Generator) -> None:
        normal = rng.standard_normal((2, 3, self.WAVES))
        self._sensor_waves, self._transmitter_waves = (
            normal[:, :2] / np.abs(normal[:, 2:]) / correlation_m
        )
        self._phases = rng.uniform(0, 2 * np.pi, self.WAVES)
        self._amplitude_db = spread_db * np.sqrt(2 / self.WAVES)
        # Most things stand still, so the last places of each end are kept with their waves.
        self._last: dict[str, tuple[bytes, Floats, Floats]] = {}

    def link_db(self, sensors_m: Floats, transmitters_m: Floats) -> Floats:
        """(K, N), for positions whose first two columns are x and y."""
        cos_a, sin_a = self._waves_at("sensors", sensors_m, self._sensor_waves, self._phases)
        cos_b, sin_b = self._waves_at("transmitters", transmitters_m, self._transmitter_waves, 0.0)
        # cos(a + b), expanded, takes K + N cosines a wave rather than K × N.
        return np.asarray(self._amplitude_db * (cos_a @ cos_b.T - sin_a @ sin_b.T))

    def _waves_at(
        self, end: str, places_m: Floats, waves: Floats, phases: Floats | float
    ) -> tuple[Floats, Floats]:
        key, last = places_m[:, :2].tobytes(), self._last.get(end)
        if last is None or last[0] != key:
            angles = places_m[:, :2] @ waves + phases
            last = self._last[end] = key, np.cos(angles), np.sin(angles)
        return last[1:]
