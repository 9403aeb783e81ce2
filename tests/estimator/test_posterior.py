"""The sampler's evidence and moments, against its own density summed by brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from fusiond.estimator.posterior import likelihood, sampler
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior.belief import draw_belief, predict
from fusiond.estimator.posterior.counting import weigh_counts
from fusiond.estimator.posterior.propagation import FLOOR, LOG_FLOOR_SPREAD, SHARED, Propagation
from fusiond.estimator.posterior.summary import summarise
from fusiond.estimator.problem import Normal
from fusiond.model.maps import Grid, RadioMap
from fusiond.model.storeys import ONE_STOREY
from fusiond.model.units import NEPERS_PER_DB as DB
from sensor_sim.channel import link_dbm, summed_dbm
from tests.support.kernels import interpret, with_attributes

POINTS = 2**16
SIX_M = np.array([(x, y, 0.0) for x in (-80, 0, 70) for y in (-60, 75)])
GRID_M = np.array([(x, y, 0.0) for x in range(-90, 91, 45) for y in range(-90, 91, 60)])
FLOOR_DBM = -65.0


def problem(places_m, floor=None, sensors_m=SIX_M, shadowing_db=4.0, seed=0):
    """The path loss and σ are given. The floor is None, "given" or "guessed"."""
    rng, places_m = np.random.default_rng(seed), np.reshape(places_m, (-1, 2))
    links_dbm = link_dbm(sensors_m[:, :2], places_m, np.zeros(len(places_m)), 3.0, 0.0)
    levels_dbm = summed_dbm(rng.normal(links_dbm, shadowing_db), floor and FLOOR_DBM)
    table = link.lay_out(sensors_m, None, ONE_STOREY, 280.0)
    table[link.LEVEL] = DB * rng.normal(levels_dbm, 0.1 * shadowing_db)
    table[link.NOISE] = (0.1 * shadowing_db * DB) ** 2
    if floor:
        table[link.INTERFERENCE], table[link.GUESSED] = FLOOR_DBM * DB, floor == "guessed"
        table[link.INTERFERENCE_VARIANCE] = (0.5 * DB) ** 2
    known = Propagation.unknown(280.0, (3, 3), (0, 0), shadowing_db)
    known.limits[:, :FLOOR] = known.mean[:FLOOR]
    known.limits[:, LOG_FLOOR_SPREAD] = known.mean[LOG_FLOOR_SPREAD]
    return link.Links(table, known, (-100, -100, 100, 100), link.spacing_m(table), Normal(-52, 6))


def brute_force(links, count, monkeypatch):
    """Points that cover the prior, and their log weights, whose mean weight is the evidence."""
    interpret(monkeypatch, [sampler, likelihood], POINTS)
    size, guessed = at.size_of(count), links.table[link.GUESSED].any()
    shares = stats.qmc.Sobol(size, seed=0).random(POINTS).T.clip(1e-9, 1 - 1e-9)
    block, log_weights = np.repeat(np.resize(links.propagation.mean, (size, 1)), POINTS, 1), 0.0
    laws = {FLOOR: stats.t(3)} if guessed else {}
    for first in range(SHARED, size, at.EACH):
        place, side = stats.uniform(-100, 200), stats.norm()
        own = place, place, stats.logistic(-57, 5), stats.uniform(), side, side
        laws |= dict(enumerate(own, first))
    for row, law in laws.items():
        block[row] = law.ppf(shares[row])
        log_weights -= law.logpdf(block[row])
    work = at.allocate(links, count)
    wide = {x: np.empty((*getattr(work, x).shape[:-1], POINTS)) for x in ("levels", "own")}
    tracks = np.zeros((count, sampler.PRIOR_YY + 1))
    tracks[:, sampler.PLACE_X] = range(count)
    cloud = sampler.Cloud(*[None] * len(sampler.Cloud._fields))._replace(
        trial=[None, block[[FLOOR]]],  # the scores of the shared unknowns that are free
        free=[FLOOR] if guessed else [],
        gaussians=np.ones((3, 1, 1)),
        tracks=tracks,
    )
    work = with_attributes(work._replace(**wide))
    return block, np.asarray(log_weights + sampler._log_posterior(work, cloud, block))


def log_mean(log_weights):
    return special.logsumexp(log_weights) - math.log(len(log_weights))


@pytest.mark.parametrize("floor", [None, "given", "guessed"])
@pytest.mark.parametrize("count", [0, 1])
def test_the_evidence_and_the_place_are_those_of_brute_force(count, floor, monkeypatch):
    problems = [problem([(30, -20)] * (count or not floor), floor, seed=n) for n in range(3)]
    beliefs = [draw_belief(links, count, effort=16) for links in problems]
    usual = [draw_belief(links, count).log_evidence for links in problems]
    misses = []
    for links, belief, quick in zip(problems, beliefs, usual, strict=True):
        block, log_weights = brute_force(links, count, monkeypatch)
        assert belief.log_evidence == pytest.approx(log_mean(log_weights), abs=0.25)
        misses.append(abs(quick - log_mean(log_weights)))
        for axis in (SHARED + at.X, SHARED + at.Y) * count:
            weights = special.softmax(log_weights)
            mean_m = weights @ block[axis]
            deviation_m = math.sqrt(weights @ (block[axis] - mean_m) ** 2)
            assert belief.samples[axis].mean() == pytest.approx(mean_m, abs=0.3 * deviation_m)
            assert belief.samples[axis].std() == pytest.approx(deviation_m, rel=0.2)
    assert np.median(misses) < 0.5


def test_with_no_transmitter_floor_or_noise_every_reading_is_an_outlier():
    links = problem([(30, -20)])
    noisy = draw_belief(links, 0).log_evidence
    links.table[link.NOISE] = 0
    assert draw_belief(links, 0).log_evidence == pytest.approx(noisy, abs=0.01)


def test_the_prior_favours_no_count_by_its_total(monkeypatch):
    monkeypatch.setattr(sampler, "log_likelihood", lambda *_: 0.0)
    links = problem([(30, -20)], "guessed", GRID_M)
    totals = [math.exp(log_mean(brute_force(links, n, monkeypatch)[1])) for n in range(3)]
    assert totals == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.parametrize("places_m", [[], [(-50, -50)], [(-55, -50), (60, 40)]])
def test_clear_readings_are_counted_and_two_are_not_averaged_into_the_middle(places_m):
    right = []
    for seed in range(5):
        links = problem(places_m, "given", GRID_M, 1.0, seed)
        beliefs = weigh_counts(links, dict.fromkeys(range(4), 0.0), "auto")
        best = max(beliefs.values(), key=lambda each: each.log_evidence)
        found_m = sorted(summarise(best.of(n))[:2] for n in range(best.transmitters))
        right.append(np.ravel(found_m) == pytest.approx(np.ravel(places_m), abs=10))
    assert sum(right) >= 4


def test_a_saturated_reading_bounds_the_signal_from_below(monkeypatch):
    links = problem([(30, -20)], sensors_m=SIX_M[:1])
    links.table[link.SIDE], links.table[link.LEVEL] = link.ABOVE, -57 * DB
    block, clipped = brute_force(links, 1, monkeypatch)
    monkeypatch.setattr(sampler, "log_likelihood", lambda *_: 0.0)
    nats = clipped - brute_force(links, 1, monkeypatch)[1]
    over_db = block[SHARED + at.POWER] + 57
    assert np.ptp(nats[over_db > 20]) < 0.05
    assert nats[over_db < -15].max() < nats.max() - 4


def test_off_the_map_the_plain_model_holds():
    plain = problem([(30, -20)])
    tables = np.float32([[7], [0]]), np.ones((2, 1), np.float32), np.full(2, -1, np.float32)
    east = RadioMap(Grid(0.0, -50.0, 100.0, 1, 1), np.zeros((1, 1), np.int32), *tables)
    seeds = draw_belief(plain, 1).seeds
    for x_m, expected_db in (60, 7), (-60, 0):
        seeds[SHARED + at.X], seeds[SHARED + at.Y] = x_m, 0
        gaps = predict(plain._replace(radio_map=east), seeds)[0] - predict(plain, seeds)[0]
        assert gaps / DB == pytest.approx(expected_db, abs=0.01)


@given(st.floats(-1000, 200), st.floats(-1000, 200), st.integers(0, 2))
def test_any_reading_has_a_finite_evidence(rss_dbm, floor_dbm, count):
    links = problem([(30, -20)], "given")
    links.table[[link.LEVEL, link.INTERFERENCE], 0] = rss_dbm * DB, floor_dbm * DB
    belief = draw_belief(links, count)
    assert -1e6 < belief.log_evidence < 1e6
    assert np.isfinite(belief.samples).all()


def test_the_evidence_is_the_same_wherever_the_origin_is():
    near = problem([(30, -20)], "given")
    far = near._replace(table=near.table.copy(), bounds_m=tuple(x + 5e6 for x in near.bounds_m))
    far.table[: link.Z] += 5e6
    near_nats, far_nats = (draw_belief(each, 1, effort=16).log_evidence for each in (near, far))
    assert far_nats == pytest.approx(near_nats, abs=0.2)
