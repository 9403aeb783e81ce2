"""When an estimate from the maps is in doubt, and why."""

import numpy as np

from fusiond.estimator.places.likelihood import Explanation, Receivers
from fusiond.estimator.problem import Floats
from fusiond.tracking.report import Ellipse, Status

_SURE = 0.99
_FAR_DEVIATIONS = 3.0
_MOST_FAR_SHARE = 0.3


def doubt(
    covariances_m2: Floats, explanation: Explanation, receivers: Receivers, chance_of_more: float
) -> tuple[str, str | None]:
    """The status and its reason. `chance_of_more` is that of a count beyond the limit."""
    if chance_of_more > _SURE:
        return Status.COUNT_AT_LIMIT.value, (
            f"more than {len(covariances_m2)} transmitters seem to be on the air; "
            "raise the upper end of `transmitters`"
        )
    used = receivers.weights > 0
    variances_db2 = explanation.link_variances_db2 + receivers.floor_spreads_db**2
    far = used & (explanation.residuals_db**2 > _FAR_DEVIATIONS**2 * variances_db2)
    if far.sum() > _MOST_FAR_SHARE * used.sum():
        return Status.BAD_FIT.value, (
            f"{far.sum()} of {used.sum()} sensors read far from what the calibration predicts; "
            "the site may have changed since the survey"
        )
    span_m = np.hypot(*np.ptp(receivers.positions_m[used, :2], axis=0))
    for (xx_m2, xy_m2), (_, yy_m2) in covariances_m2:
        if (major_m := Ellipse.from_covariance(xx_m2, xy_m2, yy_m2).major_m) > span_m / 2:
            return Status.AMBIGUOUS.value, (
                f"these sensors cannot place a transmitter to better than {major_m:,.0f} m"
            )
    return Status.OK.value, None
