"""What a sensor reads of a sum of links. Levels are natural logarithms of power.

Link n has the median level l_n, and shadowing of variance s. With g = Σ exp l_n, shares
π_n = exp(l_n) / g and their concentration q = Σ π_n², Fenton and Wilkinson give the sum's logarithm
the variance v = ln(1 + (e^s − 1)·q) and the mean m = ln g + (s − v) / 2.

A floor f is added afterwards, since their match fails for a summand that hardly varies. With the
signal's share w = 1 / (1 + exp(f − m)), an expansion to second order in the shadowing gives

    mean = ln(e^m + e^f) + v·w·(1 − w) / 2
    variance = w²·v·(1 + 1.5·v·(1 − w)³) + (1 − w)²·(the floor's own variance)

Least squares needs no more than those moments. Near the floor a reading is far from Gaussian,
though, so an evidence takes the larger of `density_if_clear` and `density_if_lost`.
"""

from fusiond.compiled.compiling import inlined
from fusiond.compiled.lanes import Lanes, exp, if_above, larger, log, smaller, sqrt

LOGISTIC_SCALE = 0.6  # of the logistic distribution that is most like a unit Gaussian
_DEGREES = 15  # of Student's t, which make its power a whole number
_PEAK = 0.3924  # of its density
_MODE_PER_SKEW = 1.68  # in deviations: this keeps the mean at 0


@inlined
def sum_moments(
    loudest: Lanes, terms: Lanes, concentration: Lanes, shadowing: Lanes, growth: Lanes
) -> tuple[Lanes, Lanes]:
    """m and v, where g = exp(loudest) · terms and growth = e^s − 1."""
    excess = growth * concentration
    variance = if_above(excess, 1e-3, log(1 + excess), excess * (1 - excess * (0.5 - excess / 3)))
    return loudest + log(terms) + 0.5 * (shadowing - variance), variance


@inlined
def add_floor(
    mean: Lanes, variance: Lanes, floor: Lanes, floor_variance: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean and variance with the floor, and w."""
    top = larger(mean, floor)
    weaker = exp(smaller(mean, floor) - top)
    signal = if_above(mean, floor, 1.0, weaker) / (1 + weaker)
    rest = 1 - signal
    skew = 1 + 1.5 * variance * rest * rest * rest
    return (
        top + log(1 + weaker) + 0.5 * variance * signal * rest,
        signal * signal * variance * skew + rest * rest * floor_variance,
        signal,
    )


@inlined
def error_density(error: Lanes, variance: Lanes, skew: Lanes) -> Lanes:
    """Student's t, wider below its mode than above: a link is blocked more often than helped."""
    precision = 1 / sqrt(variance)
    score = error * precision - _MODE_PER_SKEW * skew
    score /= if_above(score, 0.0, 1 - skew, 1 + skew)
    tail = larger(_DEGREES / (_DEGREES + score * score), 1e-3)
    tail *= tail
    tail *= tail
    return _PEAK * precision * tail * tail


@inlined
def density_if_clear(
    level: Lanes,
    mean: Lanes,
    variance: Lanes,
    floor: Lanes,
    floor_variance: Lanes,
    noise: Lanes,
    skew: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Of reading `level`, where the signal has this mean and variance, and is what the reading has
    over the floor. It is 0 where that is lost in the floor's noise.

    Also returns the Kalman step of the signal's mean for a unit of its variance, and the precision
    that the reading has of it.
    """
    rest = exp(smaller(floor - level, -1e-6))
    share, unseen = 1 - rest, rest * rest * floor_variance + noise
    error, spread = share * (level + log(share) - mean), share * share * variance + unseen
    chance = if_above(
        share * share,
        rest * rest * (floor_variance + noise),
        error_density(error, spread, share * skew),
        0.0,
    )
    slope = share / spread
    return chance, slope * error, slope * share


@inlined
def density_if_lost(
    level: Lanes,
    mean: Lanes,
    variance: Lanes,
    floor: Lanes,
    floor_variance: Lanes,
    noise: Lanes,
    skew: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The same if the reading only bounds the signal. The sum is linearised about the signal's
    mean, or about the least signal that would show."""
    resolution = sqrt(floor_variance + noise)
    over = mean - floor - log(resolution)
    ratio = resolution * exp(smaller(over, 0.0))
    share, excess = ratio / (1 + ratio), level - floor - log(1 + ratio)
    error = excess - share * larger(over, 0.0)
    spread = share * share * variance + (1 - share) * (1 - share) * floor_variance + noise
    chance = if_above(smaller(excess, over), 0.0, 0.0, error_density(error, spread, share * skew))
    slope = share / spread
    return chance, slope * error, slope * share


@inlined
def chance_above(bound: Lanes, mean: Lanes, deviation: Lanes) -> Lanes:
    """That a level passes a bound, such as a receiver's threshold or its ceiling."""
    return 1 / (1 + exp(smaller((bound - mean) / (LOGISTIC_SCALE * deviation), 30.0)))
