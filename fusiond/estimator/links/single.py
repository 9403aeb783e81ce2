"""Places one transmitter, however narrow its posterior."""

import math
from dataclasses import replace

from fusiond.estimator.links import summary
from fusiond.estimator.links.posterior import Posterior
from fusiond.estimator.links.problem import EXACT_DB, Links, Placed
from fusiond.estimator.links.sampling import Spread
from fusiond.estimator.problem import Normal

_NARROW_DB, _FINER, _IMPLAUSIBLE_NATS = 0.1, 8.0, 9.0


def place(links: Links, start: Spread | None = None) -> Placed:
    """Levels that fit far better than σ allows, as simulated ones may, get a σ that suits them."""
    chosen = fit = _annealed(links, start)
    if links.spots:
        channel = summary.placed(fit).channel  # as it is anywhere, and not only at the spots
        fit.add_spots(links.spots)
        return summary.placed(fit)._replace(channel=channel)
    usual_db = math.exp(links.channel.log_shadowing.mean)
    while links.channel.log_shadowing.deviation > 0 and fit.usual_db > EXACT_DB:
        squares_db2, spare = fit.least_squares()
        if spare < 1 or squares_db2 > spare * (fit.usual_db / 4) ** 2:
            break
        fit = Posterior(_scaled(fit.links, 1 / _FINER), fit.spread(_FINER**-0.5))
        squares_db2, spare = fit.least_squares()
        share = max(squares_db2, 1e-30) / max(spare, 1e-9) / usual_db**2
        if -spare / 2 * (1 + math.log(share)) > _IMPLAUSIBLE_NATS:  # Chernoff's bound on χ²
            chosen = fit
    return summary.placed(chosen)


def shape(links: Links) -> summary.Shape:
    return summary.shape(_annealed(links, None))


def _annealed(links: Links, start: Spread | None) -> Posterior:
    """A peak too narrow to be found from afar is approached through wider ones."""
    if links.channel.log_shadowing.mean < math.log(_NARROW_DB):
        start = _annealed(_scaled(links, _FINER), start).spread(_FINER**-0.5)
    return Posterior(links, start)


def _scaled(links: Links, factor: float) -> Links:
    """With all scatter so many times as large."""
    logs = links.channel.log_shadowing, links.channel.log_pattern
    shadowing, pattern = (Normal(mean + math.log(factor), deviation) for mean, deviation in logs)
    channel = links.channel._replace(log_shadowing=shadowing, log_pattern=pattern)
    return replace(links, channel=channel)
