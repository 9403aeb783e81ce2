"""The posterior of a given number of transmitters, and its evidence, by sequential Monte Carlo.

Scenes are drawn from the priors, and the likelihood is brought in by steps, each as large as
leaves enough of them with weight. Between steps they are resampled and moved by Metropolis, with
the difference of two other scenes as the stride, which needs no tuning. A transmitter that is
being followed usually takes one step and no move.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fusiond.estimator.places import SWING
from fusiond.estimator.places.priors import Anywhere, Belief, Prior
from fusiond.estimator.problem import Floats

_SCENES = 1024
_SURVIVING_SHARE = 0.2
_MOST_STEPS = 40
_STEP_SIZES = 0.6 ** np.arange(16)  # as shares of what is left to bring in
_LEAST_VARIANCE = 1e-4
_MOST_OCCAM_NATS = 20.0  # a mean may lie just beyond the prior's bounds

LogLikelihood = Callable[[Floats], Floats]


class ScenePosterior(NamedTuple):
    log_evidence: float
    beliefs: list[Belief]
    swings_db: list[float]
    fit: float  # the posterior's mean of the log-likelihood

    @property
    def scene(self) -> Floats:
        rows = zip(self.beliefs, self.swings_db, strict=True)
        return np.array([[*belief.mean, swing_db] for belief, swing_db in rows]).reshape(-1, 4)


def sample(
    log_likelihood: LogLikelihood,
    priors: Sequence[Prior],
    random: Generator,
    hopeless: float = -math.inf,
) -> ScenePosterior:
    """It gives up, with a rough answer, once the log-evidence is bound to be below `hopeless`."""
    if not priors:
        fit = float(log_likelihood(np.empty((0, 4, 1)))[0])
        return ScenePosterior(fit, [], [], fit)
    draws = [prior.draw(random, _SCENES) for prior in priors]
    scenes = np.array([transmitters for transmitters, _ in draws])
    log_evidence, weights = _normalised(np.sum([log_weights for _, log_weights in draws], axis=0))
    fits, left = log_likelihood(scenes), 1.0
    for steps in range(1, _MOST_STEPS + 1):
        step = left if steps == _MOST_STEPS else _step(weights, fits, left)
        gain, weights = _normalised(np.log(weights + 1e-300) + step * fits)
        log_evidence += gain + math.log(_SCENES)
        left -= step
        # Only a transmitter that is still being searched for can improve much on the best fit.
        searching = steps < 3 and any(isinstance(prior, Anywhere) for prior in priors)
        if left <= 0 or (not searching and log_evidence + left * fits.max() < hopeless):
            break
        chosen = np.searchsorted(
            np.cumsum(weights)[:-1], (np.arange(_SCENES) + random.random()) / _SCENES
        )
        scenes, weights = scenes[:, :, chosen], np.full(_SCENES, 1 / _SCENES)
        fits = _move(scenes, fits[chosen], log_likelihood, 1 - left, priors, random)
    _sort_out(scenes, weights)
    return ScenePosterior(
        float(log_evidence + left * (weights @ fits)),
        [_belief(transmitters, weights) for transmitters in scenes],
        (scenes[:, SWING] @ weights).tolist(),
        float(weights @ fits),
    )


def occam_nats(posterior: ScenePosterior, anywhere: Anywhere) -> float:
    """How far the posterior has come from knowing nothing. Its fit less this is its evidence."""
    densities = anywhere.log_lasting_density(posterior.scene.T)
    entropies = [
        np.linalg.slogdet(math.tau * math.e * np.array(b.covariance))[1] / 2
        for b in posterior.beliefs
    ]
    return float(np.clip(-densities - entropies, 0, _MOST_OCCAM_NATS).sum())


def _normalised(log_weights: Floats) -> tuple[float, Floats]:
    """The logarithm of their mean, and the weights scaled to a sum of 1."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return top + math.log(weights.mean()), weights / weights.sum()


def _step(weights: Floats, fits: Floats, left: float) -> float:
    needed = _SURVIVING_SHARE / (weights @ weights)
    below_best = fits - fits.max()
    for step in left * _STEP_SIZES:
        stepped = weights * np.exp(step * below_best)
        if stepped.sum() ** 2 > needed * (stepped @ stepped):
            break
    return float(step)


def _move(
    scenes: Floats,
    fits: Floats,
    log_likelihood: LogLikelihood,
    power: float,
    priors: Sequence[Prior],
    random: Generator,
) -> Floats:
    """Moves the scenes in place, one transmitter at a time, and returns their new fits."""
    for transmitters, prior in zip(scenes, priors, strict=True):
        densities = prior.log_density(transmitters)
        for _ in range(2 if isinstance(prior, Anywhere) else 1):
            before = transmitters.copy()
            one, other = random.integers(_SCENES, size=(2, _SCENES))
            scales, chances = random.random((2, _SCENES))
            transmitters += 0.05**scales * (before.take(one, axis=1) - before.take(other, axis=1))
            new_fits, new_densities = log_likelihood(scenes), prior.log_density(transmitters)
            refused = np.log1p(-chances) > power * (new_fits - fits) + new_densities - densities
            np.copyto(transmitters, before, where=refused)
            fits = np.where(refused, fits, new_fits)
            densities = np.where(refused, densities, new_densities)
    return fits


def _sort_out(scenes: Floats, weights: Floats) -> None:
    """Puts each scene's transmitters in the same order. Otherwise their means would all meet."""
    if len(scenes) < 2:
        return
    centres_m = scenes[:, :2, weights.argmax()].copy()
    for _ in range(3 + len(scenes)):
        swaps = 0
        for a, b in itertools.combinations(range(len(scenes)), 2):
            crossed = (centres_m[a] - centres_m[b]) @ (scenes[a, :2] - scenes[b, :2]) < 0
            if crossed.any():
                scenes[a][:, crossed], scenes[b][:, crossed] = (
                    scenes[b][:, crossed],
                    scenes[a][:, crossed],
                )
                swaps += weights @ crossed
        if swaps < 0.01:
            break
        centres_m = scenes[:, :2] @ weights


def _belief(transmitters: Floats, weights: Floats) -> Belief:
    mean = transmitters[:SWING] @ weights
    offsets = transmitters[:SWING] - mean[:, None]
    covariance = (offsets * weights) @ offsets.T
    covariance += np.diag(_LEAST_VARIANCE + 1e-6 * covariance.diagonal())
    return Belief(mean.tolist(), covariance.tolist())
