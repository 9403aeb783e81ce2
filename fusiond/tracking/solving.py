"""When a listed source is solved again, and what follows from that solve."""

import math

from fusiond.arrays import Flags
from fusiond.model.units import NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.tracking import floors, learning, locating
from fusiond.tracking import hypotheses as hypothesis
from fusiond.tracking import sensors as sensor
from fusiond.tracking.filter import levels
from fusiond.tracking.filter.motion import AGE_S, FADING, FADING_READINGS, FLOORS, MOVE
from fusiond.tracking.problems import Floors, Problem, decorrelation_m, pose, site_decorrelation_m
from fusiond.tracking.sources import SOLVED, Source
from fusiond.tracking.stream import DOUBTED_CHANCE, Scope, Stream
from fusiond.tracking.tracks import pair_off

_SAME_TRANSMITTER = 3.0  # deviations between two places
_NEWS = 0.26  # of the shadowing: a change of the levels that is worth a solve
# When a count is weighed again. The first comes before the site has learned from that count.
_FIRST_REVIEW, _REVIEW_WINDOWS = 3, 1024
_FADING_WINDOWS = 30  # over which the site's usual fading is averaged
_ROUTE_GROWTH = 1.44  # in its waypoints, after which the count is weighed again


def locate(stream: Stream, scope: Scope, number: int) -> None:
    site, source = scope.site, stream.sources[number]
    source.windows, source.moved = source.windows + 1, source.moved + source.state.item(MOVE)
    source.sure_windows += stream.chance_of_fewer() < DOUBTED_CHANCE
    if source.state.item(FADING_READINGS) > len(scope.usable):
        fading_db = math.sqrt(source.state.item(FADING)) / NEPERS_PER_DB
        site.learned.fading_db += (fading_db - site.learned.fading_db) / _FADING_WINDOWS
    others = [len(x.tracks) or 1 for x in stream.listed() if x is not source]
    fewest = max(scope.allowed[0] - sum(others), min(source.log_prior))
    counts = range(fewest, max(scope.allowed[1] - sum(others), fewest) + 1)
    review = _needs_review(stream, scope, source, counts)
    if review or _needs_solve(site, scope, source):
        _solve(stream, scope, source, counts if review else None)
    if source.predecessor is not None:
        _succeed(stream, scope, source)
    for known, gate in (stream.awaited, math.inf), (stream.dormant, _SAME_TRANSMITTER):
        new = [x for x in source.tracks if not x.id] if known else []
        for track, old in [(new[i], known[j]) for i, j in pair_off(new, known, gate, 0.0).items()]:
            locating.continue_track(track, old)
            known.remove(old)
    for track in source.tracks:
        track.zone.update()


def _needs_review(stream: Stream, scope: Scope, source: Source, counts: range) -> bool:
    """Whether its count is to be weighed again."""
    if len(source.tracks) not in counts or source.seeds is None:
        return True
    if scope.allowed[0] == scope.allowed[1]:
        return False
    if stream.sensors.has_route():
        other_sensors = stream.sound_sensors() > _ROUTE_GROWTH * source.weighed_with
    else:
        other_sensors = stream.sound_sensors() != source.weighed_with
    due = source.windows == _FIRST_REVIEW or source.windows % _REVIEW_WINDOWS == 0
    return other_sensors or not source.log_evidence or (due and not locating.is_exact(source))


def _needs_solve(site: SiteModel, scope: Scope, source: Source) -> bool:
    # The site goes on learning, so what stands is solved again, at longer and longer intervals.
    due = source.windows.bit_count() == 1 and not locating.is_exact(source)
    return (
        due
        or _first_teaches(site, source)
        or levels.change(source.evidence, source.prior, source.solved[SOLVED], scope.usable) > _NEWS
    )


def _first_teaches(site: SiteModel, source: Source) -> bool:
    """The window of an onset may hold only a part of its power."""
    settled = source.state.item(AGE_S) > hypothesis.ONSET_WINDOWS * site.area.window_s
    settled &= not source.from_start or source.windows > hypothesis.ONSET_WINDOWS
    return not source.taught and (settled or locating.is_exact(source))


def _solve(stream: Stream, scope: Scope, source: Source, counts: range | None) -> None:
    """With `counts`, those are weighed. Otherwise it keeps its count."""
    site = scope.site
    posterior = floors.posterior(stream.hypotheses[0].evidence[FLOORS], stream.floors)
    guessed = floors.guessed(posterior, source.evidence[levels.INTERFERENCE])
    problem = pose_source(stream, scope, source, guessed)
    links, lost = problem.links, locating.is_lost(source, problem.links)
    if not links.table.shape[1]:
        return
    for track in source.tracks if source.moved else ():
        track.move(source.moved, decorrelation_m(links.spacing_m))
    if counts:
        belief, _ = locating.weigh_count(site, source, links, counts)
        source.crowded = scope.allowed == (0, 1) and locating.is_crowded(site, links, belief)
        source.weighed_with = stream.sound_sensors()
    elif lost:
        belief = locating.search(site, source, links)
    if counts or lost:
        locating.take_tracks(site, source, links, belief, in_order=False)
        lost = lost or locating.is_exact(source)
    if not lost and (not counts or any(any(x.prior) for x in source.tracks)):
        belief = locating.follow(source, links)
        locating.take_tracks(site, source, links, belief, in_order=True)
    if guessed and locating.is_exact(source):
        floors.correct(stream.floors, source.evidence, guessed, belief)
    predicted = locating.predict_levels(source, problem)
    learning.note_residuals(source, problem, predicted)
    locating.check_residuals(source)
    source.travelled, source.moved = source.travelled + source.moved, 0.0
    source.solved_s = site.time_s
    if source.taught or _first_teaches(site, source):
        learning.learn_from(site, scope.name, source, problem, belief, predicted)


def _succeed(stream: Stream, scope: Scope, source: Source) -> None:
    """Takes over the ids of the source that it is a changed form of."""
    number, source.predecessor = source.predecessor, None
    if (
        number is None
        or (old := stream.sources.get(number)) is None
        or number in stream.hypotheses[0].on
    ):
        return
    before, new = old.tracks, list(source.tracks)
    if source.part is not None:
        old.evidence, old.tracks, old.seeds, source.part = source.part, [], None, None
        old.log_prior, old.log_evidence = {1: 0.0}, {}
        _solve(stream, scope, old, range(1, 2))
        new += old.tracks
    pairs = pair_off(new, before, source.gate, site_decorrelation_m(scope.site) / 50)
    for i, j in pairs.items():
        locating.continue_track(new[i], before[j])
    if pairs:
        stream.hypotheses = hypothesis.likeliest(
            [x for x in stream.hypotheses if number not in x.on],
        )
        if len(new) == len(source.tracks):
            source.look_m = source.look_m or old.look_m
            del stream.sources[number]


def pose_source(stream: Stream, scope: Scope, source: Source, guessed: Floors | None) -> Problem:
    site, silence, usable = scope.site, 0.0, scope.usable
    if scope.name:  # until a sensor has heard it twice, the others' turns may be still to come
        silence = 1.0 if stream.sensors.table[sensor.INTERVAL_S].any() else site.learned.report_rate
        usable = usable & (
            telling(stream, site, source) | (stream.sensors.table[sensor.HEARD_S] == site.time_s)
        )
    key = scope.name or source.only_id
    return pose(site, stream.sensors, source, source.evidence, usable, guessed, key, silence)


def telling(stream: Stream, site: SiteModel, source: Source) -> Flags:
    """Where its evidence has not been outdated by a move."""
    shadowing = (site.propagation().shadowing_db * NEPERS_PER_DB) ** 2
    fresh: Flags = source.evidence[levels.VARIANCE] < shadowing + 2 * source.state[FADING]
    fresh &= source.evidence[levels.READING] > 0
    return fresh
