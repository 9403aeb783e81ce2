"""The estimator's answer."""

from dataclasses import dataclass, field

from fusiond.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Estimate:
    """N transmitters and the path loss that explain K readings."""

    positions: Floats  # (N, 2) metres
    powers_dbm: Floats  # (N,) the level 1 m away
    covariances: Floats  # (N, 2, 2) square metres
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: float
    count_probability: dict[int, float]
    residuals_db: Floats  # (K,) read minus predicted
    status: str = "ok"  # or "ambiguous", "bad_fit", "count_at_limit"
    reason: str | None = None
    warm: bool = False  # it started from a previous estimate
    alpha_deviation: float = 0.0
    attenuation_deviation_db_per_km: float = 0.0
    floor_dbm: float | None = None  # the shared noise floor, where one was fitted
    # ln p(readings | so many transmitters that can be made out), as a density over dB
    log_evidence: dict[int, float] = field(default_factory=dict)  # for the counts that were tried

    @property
    def count(self) -> int:
        return len(self.positions)

    @property
    def beta(self) -> float:
        """The share of power that is left after each metre."""
        return float(10 ** (-self.attenuation_db_per_km / 10_000))
