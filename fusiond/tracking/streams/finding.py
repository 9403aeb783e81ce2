"""What a report needs of one signature's last solve, and the doubts that only a stream can have."""

from dataclasses import dataclass, field

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.stored import Amount
from fusiond.text import quoted
from fusiond.tracking.locate.fix import Fix
from fusiond.tracking.locate.question import Question
from fusiond.tracking.report import Status

HOW_TO_SETTLE_FLOORS = (
    "To settle it, send floor_dbm with each sample, or give each sensor its noise_floor_dbm"
)
_DOUBTED_CHANCE = 0.02  # that the levels are only floors
_MOST_SHADOWING_DB = 13.0  # measured sites have 4 to 12


@dataclass(slots=True)
class Finding:
    """It stands until the next solve."""

    fixes: list[Fix]
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: Amount  # the scatter of one window, fading included
    count_probability: list[Amount]  # by count from 0
    residuals_db: dict[str, float] = field(default_factory=dict)  # by sensor
    status: str = "ok"
    reason: str | None = None
    listing_odds: list[Amount] = field(default_factory=list)  # by count from 0

    def __post_init__(self) -> None:
        Status(self.status)


def doubt(
    question: Question, estimate: Estimate, floors_chance: float, shadowing_db: float
) -> tuple[str, str | None]:
    """The status of transmitters that are listed, and its reason."""
    if floors_chance > _DOUBTED_CHANCE:
        rises_db = question.hearing.rss_dbm - question.hearing.against_dbm
        if np.isnan(rises_db).any():
            return Status.AMBIGUOUS.value, (
                "these levels may be the sensors' noise floors and no transmitter. "
                + HOW_TO_SETTLE_FLOORS
            )
        loudest = quoted(question.sensors[int(rises_db.argmax())])
        return Status.AMBIGUOUS.value, (
            f"the rise at sensor {loudest} may be a change of its noise floor or gain and no "
            "transmitter, since the others hardly hear it. "
            "A floor_dbm in each sample rules out the first"
        )
    if shadowing_db > _MOST_SHADOWING_DB and estimate.status != Status.BAD_FIT:
        return Status.BAD_FIT.value, (
            f"the readings scatter by {shadowing_db:.0f} dB about the best fit: "
            "check the sensors' positions and gains"
        )
    return estimate.status, estimate.reason
