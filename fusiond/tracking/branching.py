"""Takes a stream's hypotheses from one window to the next."""

import math

import numpy as np

from fusiond.arrays import Flags, Floats
from fusiond.estimator.counts import poisson_prior
from fusiond.estimator.posterior.belief import draw_belief
from fusiond.model.units import NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.tracking import floors, locating, solving
from fusiond.tracking import hypotheses as hypothesis
from fusiond.tracking import sensors as sensor
from fusiond.tracking.filter import levels, motion
from fusiond.tracking.filter.motion import AGE_S, FADING, FLOORS
from fusiond.tracking.filter.weighing import NATS, RISEN, UNKNOWN
from fusiond.tracking.hypotheses import SPLIT, Change, Dormant, Hypothesis, Weighed
from fusiond.tracking.problems import Floors, pose, site_decorrelation_m
from fusiond.tracking.sensors import Reception
from fusiond.tracking.sources import Source, no_evidence
from fusiond.tracking.stream import Scope, Stream

_LEAPS = 0.01  # without a name, a leap of the levels is more likely another transmitter
_LEAST_DROP_DB = 3.0  # at some sensor, when a transmitter goes off
_SURELY_STANDING, _SAME_MOVER = 0.9, 2.5  # a chance, and deviations
_MOST_BIRTHS = 2  # in one window
_GOING = 8.0  # times `LISTING_NATS`, against dropping a source in the window of its end
# Deep fading is alike at many sensors, so a window's likelihood counts for half at this depth.
_DEEP_FADING_DB = 3.0
_BIRTH_GATE_NATS = 3.0  # a birth that is further behind is not worth a solve
_PLACED_NATS = 0.8  # that a place can gain on a rise of any shape, at each sensor that shows it
_UNPLACED_NATS = 3.0  # against a source whose levels no place explains
_UNLIKELY_NATS = 3.5  # a count that its prior puts so far behind is left for the first review
_TOGETHER = 0.01  # the least odds that one more transmitter comes on in the same moment
_SAME_PLACE = (
    1.0  # in deviations: with the same shadowing, two solves agree far within their errors
)


def begin(stream: Stream, scope: Scope, reception: Reception, current: Flags, count: int) -> None:
    """From the readings that stand, with nothing known of what is on the air."""
    site, size, (fewest, most) = scope.site, len(current), scope.allowed
    readings = np.where(current, stream.sensors.table[sensor.LAST] * NEPERS_PER_DB, np.nan)
    specs = site.sensors.of(stream.sensors.names, site.time_s)
    if stream.hypotheses:
        stream.awaited += [track for each in stream.listed() for track in each.tracks if track.id]
        stream.sources = {}
        floors.forget_guesses(stream.floors)
    else:
        stream.began_s = site.time_s
    error_db = floors.guess(stream.floors, specs.gains_db, readings, None)
    states = motion.first_state(floors.JITTER_DB, 0.0, floors=True)[None]
    quiet = Hypothesis.after_switch(0.0, (), no_evidence(size)[None], states)
    if reception.floors is not None:
        quiet.tell_floors(reception.floors)
    posterior = floors.posterior(quiet.evidence[FLOORS], stream.floors)
    evidence = np.array(
        [np.exp(readings), np.zeros(size), posterior[0], posterior[1] + states[FLOORS, FADING]]
    )
    guessed = floors.guessed(posterior, evidence[levels.INTERFERENCE], error_db)
    prior = poisson_prior((fewest, most), 0)
    if stream.was_quiet:
        prior = {n: _TOGETHER ** max(n - 1, 0) for n in prior}
    log_prior = {
        n: math.log(weight) - 3.0 * (bool(stream.awaited) and n != len(stream.awaited))
        for n, weight in prior.items()
    }
    hypotheses = []
    if most:
        own = {n: nats for n, nats in log_prior.items() if n or scope.alone}
        number, nats = _bear(stream, scope, evidence, own, guessed, hypothesis.BIRTH_S)
        source = stream.sources[number]
        source.from_start = scope.name is None
        pair = (
            np.array([quiet.evidence[FLOORS], source.evidence]),
            np.array([states[FLOORS], source.state]),
        )
        hypotheses.append(Hypothesis.after_switch(nats, (number,), *pair))
    if not (fewest or (most and scope.alone)):
        links = pose(
            site,
            stream.sensors,
            Source.new(states[0], size, {}),
            evidence,
            current,
            guessed,
            None,
        ).links
        quiet.log_weight = log_prior[0] + draw_belief(links, 0).log_evidence
        bare = np.isnan(quiet.evidence[FLOORS, levels.READING])
        quiet.evidence[FLOORS, :2, bare] = np.array(
            [evidence[0], 0 * evidence[1] + states[FLOORS, FADING]]
        ).T[bare]
        hypotheses.append(quiet)
    stream.hypotheses, stream.began_with = [], count
    _choose(stream, hypotheses)


def branch(stream: Stream, scope: Scope, reception: Reception, elapsed_s: float) -> None:
    site, size = scope.site, len(reception.readings)
    shadowing = (site.propagation().shadowing_db * NEPERS_PER_DB) ** 2
    setting = np.array(
        [
            elapsed_s,
            shadowing,
            site_decorrelation_m(site),
            not scope.alone,
            1.0 if scope.name else _LEAPS,
        ]
    )
    weighed = [
        Weighed(
            each,
            np.array([stream.floors, *(stream.sources[n].prior for n in each.on)]),
            reception,
            setting,
            1 / (1 + (site.learned.fading_db / _DEEP_FADING_DB) ** 2),
            not (scope.name or scope.alone),
        )
        for each in stream.hypotheses
    ]
    changes: list[tuple[Weighed, Change]] = []
    for each in () if scope.name or scope.alone else weighed:
        each.weigh_changes(Dormant.of(stream.sources, each.parent.on, site.time_s, setting, size))
        on = [stream.sources[n] for n in each.parent.on]
        changes += [(each, x) for x in each.changes(on, scope.allowed, site.area.window_s)]
    top = max([x.log_weight for x in weighed] + [x.log_weight for _, x in changes])
    least = top - hypothesis.NEGLIGIBLE_NATS
    children = [each.unchanged() for each in weighed if each.log_weight > least]
    births = []
    for each, change in changes:
        if change.comes == UNKNOWN:
            hope = change.log_weight + each.trust * _PLACED_NATS * each.fits.item(
                change.off, UNKNOWN, RISEN
            )
            births += [(hope, each, change)] * (hope > top - _BIRTH_GATE_NATS)
        elif change.log_weight > least:
            children.append(
                _split(stream, scope, each, change)
                if change.comes == SPLIT
                else each.switched(change, stream.sources, site.time_s)
            )
    for _, each, change in sorted(births, key=lambda birth: -birth[0])[:_MOST_BIRTHS]:
        children.append(_born(stream, scope, each, change, elapsed_s))
    if not (children := [each for each in children if math.isfinite(each.log_weight)]):
        stream.hypotheses, stream.sources = [], {}  # its numbers are spoilt, so it begins again
        return
    before = stream.listed()
    _choose(stream, children)
    if stream.listed() or reception.floors is not None:
        stream.floors_in_doubt = False
    elif before and floors.any_unknown(stream.floors):
        stream.floors_in_doubt = _is_still_heard(before[0], reception)
    _update_sources(stream, site.time_s)


def _is_still_heard(source: Source, reception: Reception) -> bool:
    drops = np.log(source.evidence[levels.READING]) - reception.readings
    return source.sure_windows > 0 and not (drops > _LEAST_DROP_DB * NEPERS_PER_DB).any()


def _update_sources(stream: Stream, time_s: float) -> None:
    # A hypothesis that has missed a source's end would spoil what it is recognised by.
    likeliest = max(stream.hypotheses, key=lambda each: each.log_weight)
    for each in reversed(stream.hypotheses):
        for row, number in enumerate(each.on, 1):
            source = stream.sources[number]
            if each is likeliest or not source.windows:
                source.evidence, source.state = each.evidence[row], each.states[row]
                source.heard_s = time_s
    for each in stream.hypotheses:  # or two would be told apart by their guesses of the fading
        known = [likeliest.states[FLOORS], *(stream.sources[n].state for n in each.on)]
        each.states[:, :AGE_S] = [state[:AGE_S] for state in known]


def _is_redundant(stream: Stream, each: Hypothesis) -> bool:
    """A changed form of a source that has not won at once follows the same levels as the source."""
    return each.windows > 0 and any(stream.sources[n].predecessor is not None for n in each.on)


def _choose(stream: Stream, children: list[Hypothesis]) -> None:
    before = set(stream.hypotheses[0].on) if stream.hypotheses else None
    stream.hypotheses = hypothesis.likeliest(children)
    if any(_is_redundant(stream, each) for each in stream.hypotheses[1:]):
        first, *others = stream.hypotheses
        stream.hypotheses = hypothesis.likeliest(
            [first, *(x for x in others if not _is_redundant(stream, x))]
        )

    def cost(each: Hypothesis) -> float:
        going = len(each.on) < len(before or ()) and each.is_partial()  # it was still heard
        nats = len(each.on) - (set(each.on) == before) + _GOING * going
        return locating.LISTING_NATS * nats - each.log_weight

    stream.hypotheses.sort(key=cost)


def _born(
    stream: Stream, scope: Scope, weighed: Weighed, change: Change, elapsed_s: float
) -> Hypothesis:
    evidence = weighed.evidence_of_new(change.off)
    odds = max(-math.expm1(-elapsed_s / hypothesis.BIRTH_S), _TOGETHER)
    room = scope.allowed[1] - len(weighed.stays(change.off)) + 1
    log_prior = {n: (n - 1) * math.log(odds) - math.lgamma(n + 1) for n in range(1, room + 1)}
    guessed = floors.guessed(weighed.posteriors[FLOORS], evidence[levels.INTERFERENCE])
    number, nats = _bear(stream, scope, evidence, log_prior, guessed, elapsed_s)
    source, parent = stream.sources[number], weighed.parent
    if 0 < change.off <= len(parent.on):
        source.predecessor = parent.on[change.off - 1]
        if stream.sources[source.predecessor].windows > hypothesis.ONSET_WINDOWS:
            stood = parent.states.item(change.off, motion.CHANCES) > _SURELY_STANDING
            source.gate = _SAME_PLACE if stood else _SAME_MOVER
    nats = float(np.logaddexp(nats, weighed.fits.item(change.off, UNKNOWN, NATS) - _UNPLACED_NATS))
    return weighed.joined(
        parent.log_weight + change.log_prior + weighed.trust * nats,
        change.off,
        (number, source.evidence, source.state),
    )


def _split(stream: Stream, scope: Scope, weighed: Weighed, change: Change) -> Hypothesis:
    whole = stream.sources[number := weighed.parent.on[change.off - 1]]
    chances = [*whole.count_chances(), 0.0]
    log_prior = {n: math.log(chances[n + 1] + _TOGETHER) for n in range(1, len(chances) - 1)}
    rest = _add_source(
        stream, scope.site, weighed.evidence_of_new(change.off), log_prior, whole.state[AGE_S]
    )
    rest.predecessor, rest.part, rest.state = (
        number,
        weighed.evidence_of_part(),
        whole.state.copy(),
    )
    return weighed.joined(
        change.log_weight, change.off, (stream.next_number - 1, rest.evidence, rest.state)
    )


def _bear(
    stream: Stream,
    scope: Scope,
    evidence: Floats,
    log_prior: dict[int, float],
    guessed: Floors | None,
    age_s: float,
) -> tuple[int, float]:
    """A new source from one window's evidence. Returns its number and its log evidence."""
    site = scope.site
    source = _add_source(stream, site, evidence, log_prior, age_s)
    problem = solving.pose_source(stream, scope, source, guessed)
    likely = [n for n, nats in log_prior.items() if nats > max(log_prior.values()) - _UNLIKELY_NATS]
    counts = range(min(likely), max(likely) + 1)
    belief, nats = locating.weigh_count(site, source, problem.links, counts)
    locating.take_tracks(site, source, problem.links, belief, in_order=False)
    locating.predict_levels(source, problem)
    if guessed and not stream.hypotheses and floors.is_first_guess(guessed):
        floors.correct(stream.floors, source.evidence, guessed, belief)
    return stream.next_number - 1, nats


def _add_source(
    stream: Stream, site: SiteModel, evidence: Floats, log_prior: dict[int, float], age_s: float
) -> Source:
    source = Source.new(
        motion.first_state(site.learned.fading_db, age_s), evidence.shape[1], log_prior
    )
    shares = np.fmax(1 - evidence[levels.INTERFERENCE] / evidence[levels.READING], 0)
    source.evidence, source.heard_s = evidence.copy(), site.time_s
    source.weighed_with = stream.sound_sensors()
    source.evidence[levels.VARIANCE] += shares**2 * source.state[FADING]
    stream.sources[stream.next_number], stream.next_number = source, stream.next_number + 1
    return source
