"""What is known of one signature's transmitters, and how a window brings that up to date."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Floats
from fusiond.knowledge.site import Contribution, SiteKnowledge
from fusiond.stored import Amount, Count
from fusiond.text import quoted
from fusiond.tracking.follow.counts import RULED_OUT_NATS, CountFilter
from fusiond.tracking.locate import faults, learning
from fusiond.tracking.locate.fix import Fix, Scene, fixes_of
from fusiond.tracking.locate.question import Answer, Locator, Question
from fusiond.tracking.report import Status
from fusiond.tracking.separate import floors

# The levels' root mean square move since the last solve, in units of the shadowing.
_UNCHANGED_SIGMAS, _SETTLING_SIGMAS = 0.2, 0.5
_THOROUGH_WINDOWS = (1, 4, 16, 64, 256)  # and each multiple of the last
_STANDING_LOOKS, _MOVING_LOOKS = 3, 15  # whose evidence for the count is averaged
_SCENE_WINDOWS = 4  # between two scenes, so that each is learned from settled levels
_SURE_NATS = -7.0
_ELLIPSE_WEIGHT = 0.3  # of a warm solve, which draws few samples
_DOUBTED_CHANCE = 0.02  # that the levels are only floors
_MOST_SHADOWING_DB = 13.0  # measured sites have 4 to 12


@dataclass(slots=True)
class Finding:
    """What a report needs of a solve. It stands until the next."""

    fixes: list[Fix]
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: Amount  # the scatter of one window, fading included
    count_probability: list[Amount]  # by count from 0
    residuals_db: dict[str, float] = field(default_factory=dict)  # by sensor
    status: str = "ok"
    reason: str | None = None
    listing_odds: list[Amount] = field(default_factory=list)  # by count from 0

    def __post_init__(self) -> None:
        Status(self.status)


class Look(NamedTuple):
    """What the separator and the area know of a signature, beside what the locator is asked."""

    name: str  # by which its power is learned
    prices_nats: list[float]
    abrupt: bool
    moves: bool
    sensor_lost: bool  # one that the last solve used has been set aside
    floor_shares: Floats  # of what it is heard against, the part that is free to change
    fading_db: float  # 0 until it is known
    floors_nats: float  # for its being floors, from all but its levels; -inf: it cannot be


@dataclass(slots=True)
class Source:
    scene: Scene | None = None
    finding: Finding | None = None
    counts: CountFilter = field(default_factory=CountFilter)
    contribution: Contribution = field(default_factory=Contribution)
    solved_dbm: dict[str, float] = field(default_factory=dict)  # the levels that were in use
    faded_nats: float = 0.0  # once it has faded as no floor does, that is not forgotten
    windows: Count = 0
    scene_began: Count = 0  # in which of those

    def is_due(self, levels_dbm: dict[str, float]) -> bool:
        """Counts a window. Whether another solve would give anything new."""
        self.windows += 1
        if self._thorough() or not self.scene or levels_dbm.keys() != self.solved_dbm.keys():
            return True
        moved_db = math.dist(list(levels_dbm.values()), [self.solved_dbm[n] for n in levels_dbm])
        sigmas = _SETTLING_SIGMAS if self.windows < _THOROUGH_WINDOWS[1] else _UNCHANGED_SIGMAS
        return moved_db > sigmas * self.scene.shadowing_db * math.sqrt(len(levels_dbm))

    def _thorough(self) -> bool:
        return self.windows in _THOROUGH_WINDOWS or self.windows % _THOROUGH_WINDOWS[-1] == 0

    def begin_anew(self) -> None:
        """It is not the same transmitters any more."""
        self.counts, self.contribution = CountFilter(), Contribution()
        self.windows, self.scene_began, self.faded_nats = 0, 0, 0.0

    def locate(self, site: SiteKnowledge, locator: Locator, question: Question, look: Look) -> None:
        """A standing signature is searched in full as its levels settle, and now and then after
        that, so that what the area has learned has its say. Between those, a solve is warm."""
        if look.floors_nats < _SURE_NATS:
            self.faded_nats = max(min(self.faded_nats, look.floors_nats), -50.0)
        look = look._replace(floors_nats=min(look.floors_nats, self.faded_nats or math.inf))
        standing = locator.averages and not look.moves
        thorough = standing and (self._thorough() or look.sensor_lost)
        most_looks = 1 if thorough else _STANDING_LOOKS if standing else _MOVING_LOOKS
        fewest, most = question.counts
        if look.abrupt:
            most = max(min(most, (self.counts.listed or 1) + 1), fewest)
        question = question._replace(
            counts=(fewest, most),
            log_count_prior=self.counts.steering(look.prices_nats, most_looks),
            thorough=thorough,
        )
        answer = locator.locate(question, self.scene)
        if locator.averages and not look.abrupt and self.windows == _THOROUGH_WINDOWS[1]:
            while verdict := self._without_faults(site, locator, question, answer, look):
                (question, answer), most_looks = verdict, 1
        estimate, log_evidence = answer.estimate, dict(answer.estimate.log_evidence)
        if look.floors_nats > -math.inf:
            log_evidence[0] = self._floors_nats(question, look)
        self.counts.observe(log_evidence, estimate.count, look.prices_nats, most_looks)
        self.counts.decide(estimate.count, look.prices_nats, look.floors_nats)
        self.counts.hiding = estimate.hiding
        self.scene = answer.scene
        self.finding = self._finding(question, estimate, look)
        if self.finding.fixes and self.finding.status != Status.BAD_FIT:
            self._teach(site, locator, question, answer, look)

    def _floors_nats(self, question: Question, look: Look) -> float:
        counts, hearing, used = self.counts, question.hearing, question.trusted
        if counts.looks > 2 and counts.looks % 8 and counts.evidence_nats[0] < 1 - RULED_OUT_NATS:
            return -math.inf
        noise_db = np.hypot(
            hearing.noise_db, np.where(np.isnan(hearing.against_dbm), 0, hearing.against_noise_db)
        )
        excess = (hearing.rss_dbm, hearing.against_dbm, noise_db, look.floor_shares)
        return floors.log_evidence(floors.Excess(*(each[used] for each in excess)))

    def _without_faults(
        self, site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, look: Look
    ) -> tuple[Question, Answer] | None:
        # The count that is listed may itself be a broken sensor's doing.
        fair = question._replace(log_count_prior=-np.array(look.prices_nats), thorough=False)
        if not (broken := faults.broken_rows(locator, fair, answer)):
            return None
        trusted = question.trusted.copy()
        for row, residual_db in broken.items():
            site.learned.health.overrule(question.sensors[row], residual_db, outlier=True)
            trusted[row] = False
            del self.solved_dbm[question.sensors[row]]
        self.counts.listed = None
        question = fair._replace(trusted=trusted, thorough=True)
        return question, locator.locate(question, answer.scene)

    def _finding(self, question: Question, estimate: Estimate, look: Look) -> Finding:
        chances = self.counts.probabilities(look.abrupt, look.floors_nats)
        hearing, residuals_db = question.hearing, estimate.residuals_db
        shadowing_db = estimate.shadowing_db
        if hearing.noise_db.any():
            shadowing_db = math.hypot(shadowing_db, look.fading_db)
        if estimate.displacements is not None:
            more = sum(chances[estimate.count + 1 :])
            estimate = replace(
                estimate, covariances=estimate.covariances + more * estimate.displacements
            )
        status, reason = _doubt(question, estimate, chances[0], shadowing_db)
        if not self.counts.listed:
            status, reason = Status.OK, None
            residuals_db = np.nan_to_num(hearing.rss_dbm - hearing.against_dbm) * (
                1 - look.floor_shares
            )
        fixes = fixes_of(estimate) if self.counts.listed else []
        if (
            self.finding
            and len(self.finding.fixes) == len(fixes)
            and estimate.displacements is not None
            and not question.thorough
        ):
            fixes = [fix.steadied(self.finding.fixes, _ELLIPSE_WEIGHT) for fix in fixes]
        return Finding(
            fixes,
            float(estimate.alpha),
            float(estimate.attenuation_db_per_km),
            shadowing_db,
            chances,
            dict(zip(question.sensors, residuals_db.tolist(), strict=True)),
            str(status),
            reason,
            self.counts.listing_odds(look.prices_nats, look.floors_nats),
        )

    def _teach(
        self, site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, look: Look
    ) -> None:
        assert self.finding
        span_m = math.dist(question.bounds_m[:2], question.bounds_m[2:])
        fixes, settled = answer.scene.fixes, self.windows >= self.scene_began + _SCENE_WINDOWS
        moved = (
            settled
            and self.scene_began > 0
            and learning.is_new_scene(fixes, self.contribution, span_m)
        )
        if moved:
            self.contribution = Contribution()
        if moved or (settled and not self.scene_began):
            self.scene_began = self.windows
            learning.learn_power(site, locator, question, answer, look.name)
        if (
            self.scene_began == self.windows
            or question.thorough
            or not self.contribution.places_m
            or not locator.averages
            and self.windows % _SCENE_WINDOWS == 0
        ):
            weight = self.finding.count_probability[answer.estimate.count]
            self.contribution = learning.contribute(
                site, question, answer, self.contribution, weight
            )


def _doubt(
    question: Question, estimate: Estimate, floors_chance: float, shadowing_db: float
) -> tuple[str, str | None]:
    if floors_chance > _DOUBTED_CHANCE:
        rises_db = question.hearing.rss_dbm - question.hearing.against_dbm
        if np.isnan(rises_db).any():
            return Status.AMBIGUOUS, (
                "these levels may be the sensors' noise floors and no transmitter. To settle it, "
                "send floor_dbm with each sample, or give each sensor its noise_floor_dbm"
            )
        loudest = quoted(question.sensors[int(rises_db.argmax())])
        return Status.AMBIGUOUS, (
            f"the rise at sensor {loudest} may be a change of its noise floor or gain and no "
            "transmitter, since the others hardly hear it. A floor_dbm in each sample rules out the first"
        )
    if shadowing_db > _MOST_SHADOWING_DB and estimate.status != Status.BAD_FIT:
        return Status.BAD_FIT, (
            f"the readings scatter by {shadowing_db:.0f} dB about the best fit: "
            "check the sensors' positions and gains"
        )
    return estimate.status, estimate.reason
