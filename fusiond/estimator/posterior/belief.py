"""Draws the posterior of a given number of transmitters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.compiled.lanes import SINGLES
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior import sampler
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.memory import EACH, Work, allocate, size_of
from fusiond.estimator.posterior.propagation import FLOOR, LOG_PATTERN, SHARED, SLAB
from fusiond.estimator.posterior.sampler import NEAR, WIDE, Cloud

SEEDS = SINGLES
_BLOCKS = 16  # of SINGLES samples
_MOVES, _MOVES_EACH = 1, 2  # in each step, and more for each transmitter
_WIDE_SHARES = (
    1 / 16,
    1 / 4,
)  # of the proposal: beside the last belief, and beside a mode or a guess
_WIDE_LEVEL_DB = 6.0
_REMOTE = 5.0  # times the usual spacing
_IN_LINE = 0.9  # the sensors' variance along less that across, over the sum


class Start(NamedTuple):
    """Where to look first: a Gaussian, as (D + 1, D) with the mean under the covariance.

    In place of a power it has the transmitter's level over the mean reading, unless it is a mode.
    """

    moments: Floats
    is_mode: bool = False

    @classmethod
    def round(cls, mean: Floats, deviations: Floats, is_mode: bool = False) -> "Start":
        return cls(np.vstack([np.diag(deviations**2), mean]), is_mode)


class Belief(NamedTuple):
    samples: Floats  # (D, S), of equal weight
    log_evidence: float  # of the readings, as a density over nepers
    free: Indices  # the unknowns that were sampled
    moments: Floats  # as a start has them

    @property
    def transmitters(self) -> int:
        return (len(self.samples) - SHARED) // EACH

    @property
    def seeds(self) -> Floats:
        """A few samples that stand for all."""
        return self.samples[:, :SEEDS].copy()  # a block has been resampled evenly

    def of(self, n: int) -> Floats:
        """(EACH, S): one transmitter's."""
        return self.samples[SHARED + EACH * n :][:EACH]


def draw_belief(
    links: Links,
    count: int,
    start: Start | None = None,
    priors: Sequence[Sequence[float]] = (),
    effort: int = 1,
) -> Belief:
    """`priors` has what each transmitter's past says: x, y, and the precisions xx, xy and yy."""
    work, size = allocate(links, count), size_of(count)
    free, level_dbm = _free(links, work, count), at.mean_level_dbm(links.table, work.sequence)
    starts, warm = np.zeros((2, size + 1, size)), start is not None and not start.is_mode
    _fill_wide(links, count, starts[WIDE])
    starts[NEAR] = _narrowed(starts[WIDE]) if start is None else start.moments
    starts[NEAR if warm or start is None else WIDE :, size, SHARED + at.POWER :: EACH] += level_dbm
    tracks = np.zeros((count, sampler.PRIOR_YY + 1))
    tracks[:, :2] = starts[NEAR, size, SHARED:].reshape(count, EACH)[:, :2]
    if priors:
        tracks[:, sampler.PRIOR_X :] = priors
        tracks[:, sampler.PRIOR_X : sampler.PRIOR_XX] -= work.given[0].item()[:2]
    shape = effort * _BLOCKS, size + 2, SINGLES
    cloud = Cloud(
        np.empty(shape, np.float32),
        np.empty(shape, np.float32),
        np.empty((2, *shape[1:]), np.float32),
        free,
        np.empty((3, len(free) + 1, len(free))),
        np.empty(2),
        tracks,
        np.empty((shape[0], SINGLES), np.float32),
        _mirror(links),
    )
    samples, moments = np.empty((size, shape[0] * SINGLES)), np.zeros((size + 1, size))
    moves, is_mode = _MOVES + _MOVES_EACH * count - warm, start is not None and start.is_mode
    log_evidence = sampler.draw(
        work, cloud, starts, _WIDE_SHARES[not warm or effort > 1], is_mode, moves, samples, moments
    )
    moments[size, SHARED + at.POWER :: EACH] -= level_dbm
    return Belief(samples, log_evidence, free, moments)


def predict(links: Links, seeds: Floats) -> Floats:
    """(4, K), as `sampler.predict` has it."""
    work, result = (
        allocate(links, (len(seeds) - SHARED) // EACH),
        np.empty((4, links.table.shape[1])),
    )
    sampler.predict(work, seeds, np.empty(seeds.shape, np.float32), result)
    return result


def one_more(links: Links, belief: Belief) -> Start:
    """Its transmitters, and another by the sensor whose reading they leave most of."""
    table, size = links.table, len(belief.samples)
    moments = np.zeros((size + EACH + 1, size + EACH))
    _fill_wide(links, belief.transmitters + 1, moments)
    moments[:size, :size], moments[-1, :size] = 2 * belief.moments[:-1], belief.moments[-1]
    expected = np.logaddexp(predict(links, belief.seeds)[0], table[link.INTERFERENCE])
    excesses = np.where(table[link.SIDE] == link.BELOW, -np.inf, table[link.LEVEL] - expected)
    moments[-1, size : size + 2] = table[: link.Z, excesses.argmax()]
    moments[size : size + 2, size : size + 2] /= 3
    return Start(moments)


def _mirror(links: Links) -> Floats:
    """As the cloud has it, where the sensors stand nearly in a line."""
    west_m, south_m, east_m, north_m = links.bounds_m
    places = links.table[link.X] + 1j * links.table[link.Y]
    offsets = places - (middle := places.sum() / len(places))
    if abs(turn := offsets @ offsets) <= _IN_LINE * np.vdot(offsets, offsets).real:
        return np.empty(0)
    middle, turn = middle - complex(west_m + east_m, south_m + north_m) / 2, turn / abs(turn)
    return np.array([middle.real, middle.imag, turn.real, turn.imag])


def _free(links: Links, work: Work, count: int) -> Indices:
    table, storeys = links.table, len(work.heights_m) > 1
    free = np.ones(size_of(count), dtype=bool)
    free[:SHARED] = work.limits[0] < work.limits[1]
    free[SLAB] &= storeys
    free[LOG_PATTERN] &= table[link.BACK].any() or work.sequence[at.CARRIED].any()
    free[FLOOR:SHARED] &= table[link.GUESSED].any()
    free[SHARED + at.STOREY :: EACH] = storeys
    return free.nonzero()[0]


def _fill_wide(links: Links, count: int, moments: Floats) -> None:
    """The shared prior, with a transmitter about each of the loudest sensors that lie apart."""
    table, (west_m, south_m, east_m, north_m) = links.table, links.bounds_m
    moments[:SHARED, :SHARED], moments[-1, :SHARED] = (
        links.propagation.covariance,
        links.propagation.mean,
    )
    signals = np.minimum(table[link.INTERFERENCE] - table[link.LEVEL], -1e-3)
    merits = table[link.LEVEL] - table[link.GAIN] + np.log(-np.expm1(signals))
    merits[table[link.SIDE] == link.BELOW] = -np.inf
    merits[table[link.SPACING] > _REMOTE * links.spacing_m] -= 10.0  # it may be misplaced
    for n in range(count):
        x_m, y_m, _, storey, spacing_m = table[: link.MAST, merits.argmax()].tolist()
        own = slice(SHARED + EACH * n, SHARED + EACH * (n + 1))
        place_m = min(max(x_m, west_m), east_m), min(max(y_m, south_m), north_m)
        moments[-1, own] = *place_m, -10 * math.log10(count), storey + 0.5, 0, 0
        widths_m = (
            min(spacing_m, 0.3 * (east_m - west_m)),
            min(spacing_m, 0.3 * (north_m - south_m)),
        )
        deviations = *widths_m, _WIDE_LEVEL_DB, min(len(links.storeys.elevations_m) / 4, 1), 1, 1
        moments[own, own].flat[:: EACH + 1] = [each * each for each in deviations]
        if n + 1 < count:
            apart_m2 = (table[link.X] - x_m) ** 2 + (table[link.Y] - y_m) ** 2
            merits += 2 * np.log(apart_m2 / (apart_m2 + 4 * spacing_m**2) + 1e-9)


def _narrowed(moments: Floats) -> Floats:
    """Closer round the loud sensors."""
    narrowed = moments.copy()
    for own in at.X, at.Y, at.POWER:
        narrowed[SHARED + own : -1 : EACH] /= 3
    return narrowed
