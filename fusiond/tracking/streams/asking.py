"""Puts together all that bears on one signature: its levels, its past and the area's knowledge."""

import math
import zlib
from collections.abc import Collection, Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fusiond.config.site import Bounds
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.knowledge.health import Health
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.follow import counts, motion
from fusiond.tracking.locate.linked import LinkLocator
from fusiond.tracking.locate.question import Carry, Locator, Question
from fusiond.tracking.separate import floors, hearing
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.hearing import Hearing
from fusiond.tracking.separate.receivers import Flags
from fusiond.tracking.separate.separator import Separator
from fusiond.tracking.streams import route as on_route
from fusiond.tracking.streams.route import Route
from fusiond.tracking.streams.source import Look, Source
from fusiond.windows.window import Readings

FEWEST_SENSORS = 3  # for summed power: two could not tell a signal from their floors
_NEW_POSTS = 8
_ROUTE_ATTENUATION_DB = 10.0  # across the area: one receiver hears all of it
_RETURN_NATS = 3.0  # against floors, for coming back: they seldom jump the same way twice
_MORE_SENSORS = 1.5  # times those of the last solve, whose count then says little
_FADING_WINDOWS = 3  # after which a link's own fading is known roughly


class Surroundings(NamedTuple):
    """What the streams of one window share."""

    time_s: float
    site: SiteKnowledge
    locator: Locator  # of summed power at plain sensors
    link_locator: LinkLocator
    bounds_m: Bounds
    span_m: float  # their diagonal
    set_aside: Mapping[str, Health]
    channel: str | None = None


class Turn(NamedTuple):
    """One stream's part in a window, after its separator has heard it."""

    around: Surroundings
    name: str | None  # None: the anonymous stream
    readings: Readings
    separator: Separator
    usable: list[bool]  # by column: heard lately enough for its mean level to count
    standing: list[bool]  # its last reading still stands
    locator: Locator
    route: Route | None  # where its posts are to be used
    roving: Collection[str]  # the sensors that are known by those

    @property
    def allowed_counts(self) -> tuple[int, int]:
        return self.around.site.area.transmitters if self.name is None else (1, 1)

    @property
    def phase(self) -> int:
        return zlib.crc32((self.name or "").encode(errors="replace"), self.around.site.phase)


def ask(turn: Turn, row: int, source: Source) -> tuple[Question, Look]:
    around, separator, catalogue = turn.around, turn.separator, turn.separator.catalogue
    time_s, site, signature = around.time_s, around.site, catalogue.signatures[row - 1]
    if turn.locator.averages or not catalogue.traits[row, at.ON]:
        heard = hearing.averaged(catalogue, row, turn.usable, separator.elapsed_s)
    else:
        heard = hearing.latest(catalogue, row, turn.standing, separator.sensors[at.LAST])
    receivers, columns = separator.receivers, heard.columns.tolist()
    sensors, heard_s = tuple([receivers.names[k] for k in columns]), receivers.heard_s.tolist()
    (fewest, most), on = turn.allowed_counts, catalogue.on()
    alpha, attenuation, log_shadowing = site.path_loss(time_s, source.contribution)
    if turn.route:
        most_db_per_km = 1000 * _ROUTE_ATTENUATION_DB / around.span_m
        attenuation = attenuation._replace(deviation=min(attenuation.deviation, most_db_per_km))
    name = turn.name or f"{around.channel or ''}/{signature.number}"
    samples = fmean(turn.readings.sample_counts.tolist())
    power_name = name if (source.counts.listed or 1) == 1 else None
    question = Question(
        time_s,
        sensors,
        receivers.positions_m.take(heard.columns, axis=0),
        heard,
        trusted=np.array([each not in around.set_aside for each in sensors], dtype=bool),
        fresh=np.array([heard_s[k] == time_s for k in columns], dtype=bool),
        gains_db=site.learned.gains.gains_db(sensors, source.contribution.residuals),
        bounds_m=around.bounds_m,
        counts=(max(fewest, 1) if on == [row] else 1, most),
        log_count_prior=np.empty(0),
        alpha=alpha,
        attenuation_db_per_km=attenuation,
        log_shadowing=log_shadowing,
        power_dbm=site.power(power_name, alpha, attenuation),
        packets=turn.name is not None,
        clear=np.array([True] * len(columns), dtype=bool)
        if turn.name
        else _clear(catalogue, row, heard, samples),
        carry=_carry(turn, row, source),
        power_name=power_name,
        own=source.contribution,
        silence=_silence(turn),
    )
    needed, solved = fewest > 0 and on[:1] == [row], source.solved_dbm.keys()
    floors_nats = -math.inf if needed else _floors_nats(catalogue, row, heard, samples)
    if turn.route:
        question = _with_posts(question, turn, turn.route)
        heard, sensors = question.hearing, question.sensors
        floors_nats = floors_nats if needed or len(heard.columns) else 0.0
    return question, Look(
        name,
        counts.prices_nats(site.tuning.prices_nats(most), signature.abrupt),
        signature.abrupt,
        catalogue.may_move(row),
        thorough=source.is_search_due(turn.phase)
        or 0 < _MORE_SENSORS * len(solved) < len(set(sensors))
        or not solved.isdisjoint(around.set_aside),
        floor_shares=_free_floor_shares(turn.readings, sensors, heard),
        fading_db=math.sqrt(catalogue.traits.item(row, at.FADING)) / DB,
        floors_nats=floors_nats,
    )


def _silence(turn: Turn) -> float:
    """Until a sensor has heard a name twice, the others' turns may be still to come."""
    if turn.name is None:
        return 0.0
    been_round = any(turn.separator.receivers.intervals_s.tolist())
    return 1.0 if been_round else turn.around.site.learned.listening.promptness


def _with_posts(question: Question, turn: Turn, route: Route) -> Question:
    site, kept = turn.around.site, np.array([each in turn.roving for each in route.sensors])
    posts, sensors = route.posts[kept], tuple(each for each in route.sensors if each in turn.roving)
    size, own, names = len(posts), question.hearing, turn.separator.receivers.names
    floors_dbm = site.sensors.of(names, question.time_s).floors_dbm
    if len(question.sensors) >= FEWEST_SENSORS:  # only then has the separator seen them bare
        learned_mw = turn.separator.catalogue.links[FLOOR, at.POWER]
        floors_dbm = np.where(learned_mw > 0, np.log(np.fmax(learned_mw, 1e-99)) / DB, floors_dbm)
    by_sensor = dict(zip(names, floors_dbm.tolist(), strict=True))
    floors_dbm = np.array([by_sensor.get(each, math.nan) for each in sensors])
    floors_dbm = np.where(np.isnan(posts[:, on_route.FLOOR]), floors_dbm, posts[:, on_route.FLOOR])
    added = posts[:, on_route.LEVEL], np.zeros(size), floors_dbm, np.ones(size), np.ones(size)
    gains_db = site.learned.gains.gains_db(sensors, question.own.residuals)
    newest_s = np.sort(posts[:, on_route.HEARD_S])[-min(_NEW_POSTS, size)]
    none = np.zeros(len(question.sensors))
    return question._replace(
        sensors=question.sensors + sensors,
        positions_m=np.vstack([question.positions_m, posts[:, : on_route.BEARING]]),
        hearing=Hearing(own.columns, *map(np.append, own[1:], added)),
        trusted=np.append(question.trusted, [x not in turn.around.set_aside for x in sensors]),
        fresh=np.append(question.fresh, posts[:, on_route.HEARD_S] >= newest_s),
        gains_db=np.append(question.gains_db, gains_db),
        clear=np.append(question.clear, [question.packets] * size),
        bearings_deg=np.append(none + math.nan, posts[:, on_route.BEARING]),
        correlations_m=np.append(none, route.correlations_m()[kept]),
    )


def _clear(catalogue: Catalogue, row: int, heard: Hearing, samples: float) -> Flags:
    """The sensors whose level fades as no floor does, so that their floors must be far below."""
    signature = catalogue.signatures[row - 1]
    settled = signature.windows > _FADING_WINDOWS and catalogue.fading_db(row) is not None
    if not (settled and signature.has_floors and len(heard.columns)) or catalogue.may_move(row):
        return np.zeros(len(heard.columns), dtype=bool)
    fadings_db = np.sqrt(catalogue.links[row, at.LINK_FADING, heard.columns]) / DB
    least_db = max(floors.MOST_JITTER_DB / math.sqrt(samples), fadings_db.max() / 3)
    clear: Flags = fadings_db > least_db
    return clear


def _free_floor_shares(readings: Readings, sensors: tuple[str, ...], heard: Hearing) -> Floats:
    """A floor that is measured cannot jump unseen."""
    if readings.floors_dbm is None:
        return heard.floor_shares
    measured = dict(zip(readings.sensors, np.isfinite(readings.floors_dbm), strict=True))
    return np.where([bool(measured.get(each)) for each in sensors], 0.0, heard.floor_shares)


def _floors_nats(catalogue: Catalogue, row: int, heard: Hearing, samples: float) -> float:
    """The log odds that a signature is floors, from how it behaves in time."""
    signature, fading_db = catalogue.signatures[row - 1], catalogue.fading_db(row)
    nats = -_RETURN_NATS * min(signature.returns, 2)
    if unknown := signature.has_floors and np.isnan(heard.against_dbm).any():
        nats += floors.quieter_nats(catalogue, heard.columns, heard.rss_dbm)
    if fading_db is None:
        return nats
    jitter_db = None if unknown else catalogue.fading_db(FLOOR)
    readings, per_sample = catalogue.traits.item(row, at.FADING_READINGS), math.sqrt(samples)
    return nats + floors.fading_nats(
        per_sample * fading_db, readings, jitter_db and per_sample * jitter_db
    )


def _carry(turn: Turn, row: int, source: Source) -> Carry:
    site, scene, pause_s = turn.around.site, source.scene, turn.separator.elapsed_s
    if scene is None or site.survey is None:
        return Carry(0.0, 0.0, 1.0)
    fading, walk = turn.separator.catalogue.traits[row, [at.FADING, at.WALK]].tolist()
    new_db2 = (fading + min(walk * pause_s, at.LOST) / 2) / DB**2
    novelty = min(new_db2 / max(scene.shadowing_db**2, 1.0), 1.0)
    wander_m = min(site.survey.speed_m_s * pause_s, turn.around.span_m / 3)
    return motion.carry(scene.fixes, pause_s, site.area.window_s, wander_m, novelty)
