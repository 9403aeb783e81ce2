"""Where one transmitter may be before a window is read: anywhere, or near where it last was."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from fusiond.estimator.places import POWER, SWING, X, Y
from fusiond.estimator.problem import Floats

_TAIL_DEGREES = 10
_JUMP_CHANCE = 1e-3  # that a transmitter is somewhere else altogether
_JUMP_DRAWS = 0.08  # the share of the draws that look for it there
_NOWHERE = 1e-100  # a density that is nothing, yet has a logarithm, and a square


class Prior(Protocol):
    def draw(self, random: Generator, size: int) -> tuple[Floats, Floats]:
        """(4, size) transmitters, and the logarithms of their importance weights."""

    def log_density(self, transmitters: Floats) -> Floats:
        """Of (4, M) transmitters, up to a constant."""


class Anywhere:
    """A transmitter of which nothing has been heard. Place and power are histograms."""

    def __init__(
        self,
        bounds_m: tuple[float, float, float, float],
        place_weights: Floats,  # (columns, rows) over the bounds
        power_range_dbm: tuple[float, float],
        power_weights: Floats,
        swing_db: float,
    ) -> None:
        self.swing_db = swing_db
        self._shape = np.array([*place_weights.shape, len(power_weights)])[:, None]
        self._lowest = np.array([*bounds_m[:2], power_range_dbm[0]])[:, None]
        self.sides = np.array([*bounds_m[2:], power_range_dbm[1]])[:, None] - self._lowest
        self._steps = self.sides / self._shape
        places, powers = place_weights / place_weights.sum(), power_weights / power_weights.sum()
        self._cumulative = np.cumsum(places), np.cumsum(powers)
        # A border of nothing takes whatever lies outside.
        self._log_places = np.log(np.pad(places / self._steps.prod(), 1) + _NOWHERE)
        self._log_powers = np.log(np.pad(powers, 1) + _NOWHERE)

    def draw(self, random: Generator, size: int) -> tuple[Floats, Floats]:
        places, powers = (
            np.searchsorted(cumulative[:-1], random.random(size)) for cumulative in self._cumulative
        )
        bins = np.array([*np.divmod(places, self._shape[Y]), powers]) + random.random((3, size))
        swings_db = random.normal(0, self.swing_db, (1, size))
        return np.concatenate([self._lowest + bins * self._steps, swings_db]), np.zeros(size)

    def log_density(self, transmitters: Floats) -> Floats:
        return self.log_lasting_density(transmitters) + self.log_swing_density(transmitters)

    def log_lasting_density(self, transmitters: Floats) -> Floats:
        """Of place and power, normalised."""
        bins = (transmitters[:SWING] - self._lowest) / self._steps + 1
        bins = np.minimum(np.maximum(bins, 0), self._shape + 1).astype(np.intp)
        densities: Floats = self._log_places[bins[X], bins[Y]] + self._log_powers[bins[POWER]]
        return densities

    def log_swing_density(self, transmitters: Floats) -> Floats:
        densities: Floats = transmitters[SWING] ** 2 * (-0.5 / self.swing_db**2)
        return densities


@dataclass(frozen=True, slots=True)
class Belief:
    """The moments of one transmitter's x, y and power. Lists, so that it can be stored as it is."""

    mean: list[float]
    covariance: list[list[float]]

    def __post_init__(self) -> None:
        if np.shape(self.mean) != (3,) or np.shape(self.covariance) != (3, 3):
            raise ValueError("a belief has three dimensions")
        np.linalg.cholesky(self.covariance)  # its error is a ValueError


class Near:
    """A belief b, carried into the next window as b^keep · anywhere^(1 − keep), and blurred.

    That is less than a density. What it lacks is the price of having this transmitter at all,
    which is so paid anew as fast as the evidence for it is forgotten.
    """

    def __init__(self, belief: Belief, anywhere: Anywhere, keep: float, wander_m: float) -> None:
        self._anywhere, self._keep = anywhere, keep
        self._mean = np.array(belief.mean)[:, None]
        covariance = np.array(belief.covariance)
        widened = covariance / keep + np.diag([wander_m**2, wander_m**2, 0])
        self._root = np.linalg.cholesky(widened * (_TAIL_DEGREES - 2) / _TAIL_DEGREES)
        self._whitening = np.linalg.inv(self._root)
        self._log_peak = (
            math.lgamma((_TAIL_DEGREES + 3) / 2)
            - math.lgamma(_TAIL_DEGREES / 2)
            - 1.5 * math.log(_TAIL_DEGREES * math.pi)
            - np.log(self._root.diagonal()).sum()
        )
        log_volume = np.linalg.slogdet(2 * math.pi * covariance)[1] / 2
        self._log_mass = (1 - keep) * log_volume - 1.5 * math.log(keep)  # of b^keep

    def draw(self, random: Generator, size: int) -> tuple[Floats, Floats]:
        drawn = random.standard_normal((4, size))
        tails = np.sqrt(_TAIL_DEGREES / random.chisquare(_TAIL_DEGREES, size))
        drawn[:SWING] = self._mean + self._root @ (drawn[:SWING] * tails)
        drawn[SWING] *= self._anywhere.swing_db
        jumps = np.flatnonzero(random.random(size) < _JUMP_DRAWS)
        drawn[:, jumps] = self._anywhere.draw(random, len(jumps))[0]
        near, far = self._log_near(drawn), self._anywhere.log_lasting_density(drawn)
        proposal = (1 - _JUMP_DRAWS) * np.exp(near) + _JUMP_DRAWS * np.exp(far) + _NOWHERE
        return drawn, self._log_mixture(near, far) - np.log(proposal)

    def log_density(self, transmitters: Floats) -> Floats:
        far = self._anywhere.log_lasting_density(transmitters)
        lasting = self._log_mixture(self._log_near(transmitters), far)
        return lasting + self._anywhere.log_swing_density(transmitters)

    def _log_near(self, transmitters: Floats) -> Floats:
        squares = ((self._whitening @ (transmitters[:SWING] - self._mean)) ** 2).sum(axis=0)
        densities: Floats = self._log_peak - (_TAIL_DEGREES + 3) / 2 * np.log1p(
            squares / _TAIL_DEGREES
        )
        return densities

    def _log_mixture(self, near: Floats, far: Floats) -> Floats:
        stayed = np.exp(near + self._log_mass - self._keep * far)
        densities: Floats = far + np.log(stayed + _JUMP_CHANCE)
        return densities
