"""The status of an estimate, with the cause of any doubt and what would remove it."""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.kernels.search import BAD
from fusiond.estimator.model import link_levels_dbm
from fusiond.estimator.posing import Posed, unknowns_without_prior
from fusiond.estimator.problem import Problem
from fusiond.model.units import NEPERS_PER_DB

WIDE = 0.15  # of the box: a standard deviation that puts most of the area into the ellipse
_LINE_WIDTH = 0.1  # of its length
_HEARD_SHARE = 1 / 3  # of a sensor's power
_FEWEST_HEARERS = 4  # one more than a transmitter has unknowns


def judge(
    posed: Posed, estimate: Estimate, widths: list[float], at_edge: bool
) -> tuple[str, str | None]:
    """`widths` are the transmitters' largest standard deviations, as shares of the box."""
    count, (fewest, most) = estimate.count, posed.problem.transmitters
    shared, each = unknowns_without_prior(posed.problem)
    unknowns = shared + each * max(count, 1)
    if posed.places <= unknowns and most > 0:
        needed = f"at least {unknowns + 1} sensors in different places are needed"
        return "ambiguous", f"{needed}, and the window has {posed.places}"
    if posed.work.state[0]["strain"] > BAD:
        return "bad_fit", "the readings are further from the best fit than the shadowing explains"
    if max(widths, default=0.0) > WIDE:
        index = widths.index(max(widths))
        return "ambiguous", _why_vague(posed.problem, estimate, index, posed.order)
    if at_edge:
        return "ambiguous", "a transmitter fits best on the bounds, and may be beyond them"
    if count == most > max(fewest, 1):
        return "count_at_limit", limit_reason(count)
    return "ok", None


def limit_reason(count: int) -> str:
    return f"{count} transmitters is the upper limit, and there may be more"


def _why_vague(problem: Problem, estimate: Estimate, index: int, rows: np.ndarray) -> str:
    """Why the sensors of these rows cannot place that transmitter."""
    positions_m = problem.positions_m[rows]
    links_dbm = link_levels_dbm(estimate, positions_m)
    fitted_dbm = (problem.rss_dbm - estimate.residuals_db)[rows]
    shares: Floats = np.exp(np.minimum(links_dbm - fitted_dbm, 0.0) * NEPERS_PER_DB)
    hearers = shares[index] > _HEARD_SHARE
    return why_wide(
        positions_m[:, 0] + 1j * positions_m[:, 1],
        complex(*estimate.positions[index]),
        int(np.count_nonzero(hearers)),
        bool(not hearers.all() and shares[:, ~hearers].sum(axis=0).mean() > 0.5),
        estimate.count,
        estimate.shadowing_db,
    )


def why_wide(
    places: np.ndarray, place: complex, hearers: int, covered: bool, count: int, shadowing_db: float
) -> str:
    """Of a transmitter at `place`, which stands out at so many of the sensors at `places`.

    `covered`: the others hear another transmitter, and not their floors.
    """
    if _lie_along_a_line(places):
        return (
            "the sensors stand along one line, so a place and its mirror image fit alike; "
            "add a sensor to one side, or set bounds that leave one side out"
        )
    if hearers < min(_FEWEST_HEARERS, len(places)):
        by = f"only {hearers} of the sensors" if hearers else "no sensor"
        if covered:
            return f"a louder transmitter covers one that stands out at {by}; add a sensor near it"
        return f"a transmitter is clear of the noise floor at {by}; add a sensor near it"
    bearings = np.sort(np.angle(places - place))
    if np.diff(bearings, append=bearings[0] + 2 * math.pi).max() > math.pi:
        return (
            "a transmitter lies outside the sensors, where a strong one far off reads like a weak "
            "one near by; give its power_dbm, or add a sensor on that side"
        )
    if count > 1:
        return (
            f"the summed power can be shared among {count} transmitters in several ways; "
            "more sensors would tell those apart"
        )
    return (
        f"shadowing of {shadowing_db:.0f} dB is too much for {len(places)} sensors; "
        "add sensors, or calibrate with a survey"
    )


def _lie_along_a_line(places: np.ndarray) -> bool:
    offsets = places - places.mean()
    circle, long = float((abs(offsets) ** 2).sum()), abs(complex((offsets**2).sum()))
    return circle - long <= _LINE_WIDTH**2 * (circle + long)
