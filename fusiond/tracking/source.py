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

_UNCHANGED_SIGMAS = 0.15  # the levels' root mean square move, in units of the shadowing
_MOST_UNCHANGED_WINDOWS = 40
_SURE_NATS = -7.0
_RECOUNT_SIGMAS = 0.4
_THOROUGH_SOLVES = (1, 4, 32)
_STANDING_LOOKS, _MOVING_LOOKS = 2, 15  # whose evidence for the count is averaged
_SCENE_SOLVES = 4  # between two scenes, so that each is learned from settled levels
_TRIALS = 4  # of sensors that may have been broken from the start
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
    counted_dbm: dict[str, float] = field(default_factory=dict)  # when the count was last weighed
    faded_nats: float = 0.0  # once it has faded as no floor does, that is not forgotten
    solves: Count = 0
    scene_solves: Count = 0  # since its scene began
    unchanged_windows: Count = 0
    cleared: list[str] = field(default_factory=list)  # sensors that were tried, and found sound

    def is_unchanged(self, levels_dbm: dict[str, float]) -> bool:
        """Whether the levels have moved too little for another solve to give anything new."""
        self.unchanged_windows += 1
        # The allowance runs out, so that what the area learns elsewhere has its say. It does so
        # at another window in each area, which spreads the load of a box with many.
        sigmas = _UNCHANGED_SIGMAS * (1 - self.unchanged_windows / _MOST_UNCHANGED_WINDOWS)
        return self.solves >= _SCENE_SOLVES and self._near(levels_dbm, self.solved_dbm, sigmas)

    def _near(
        self, levels_dbm: dict[str, float], before_dbm: dict[str, float], sigmas: float
    ) -> bool:
        if not self.scene or levels_dbm.keys() != before_dbm.keys():
            return False
        moved_db = math.dist(list(levels_dbm.values()), [before_dbm[name] for name in levels_dbm])
        return moved_db < sigmas * self.scene.shadowing_db * math.sqrt(len(levels_dbm))

    def begin_anew(self) -> None:
        """It is not the same transmitters any more."""
        self.counts, self.contribution = CountFilter(), Contribution()
        self.solves, self.scene_solves, self.faded_nats = 0, 0, 0.0

    def locate(self, site: SiteKnowledge, locator: Locator, question: Question, look: Look) -> None:
        """The count is searched for in full as the levels settle, and next to the last one while
        they move. Otherwise its evidence stands, and only the places are refined."""
        if look.floors_nats < _SURE_NATS:
            self.faded_nats = max(min(self.faded_nats, look.floors_nats), -50.0)
        look = look._replace(floors_nats=min(look.floors_nats, self.faded_nats or math.inf))
        counts, standing = self.counts, locator.averages and not look.moves
        thorough = standing and not look.abrupt and self.solves + 1 in _THOROUGH_SOLVES
        found = len(self.scene.fixes) if self.scene else 0
        fewest, most = question.counts
        settling = self.solves < _SCENE_SOLVES and not look.abrupt and fewest < most
        sigmas = (
            math.inf
            if settling and self.solves > 1 and self._near(self.solved_dbm, self.counted_dbm, 1.0)
            else _RECOUNT_SIGMAS
        )
        recount = thorough or not (
            standing
            and counts.looks
            and fewest <= found <= most
            and self._near(self.solved_dbm, self.counted_dbm, sigmas)
        )
        most_looks = 1 if thorough else _STANDING_LOOKS if standing else _MOVING_LOOKS
        if look.abrupt:
            most = max(min(most, found + 1, most), min(2, most), fewest)
        question = question._replace(
            counts=(fewest, most) if recount else (found, found),
            log_count_prior=counts.steering(look.prices_nats, most_looks),
            thorough=thorough,
        )
        answer = locator.locate(question, self.scene)
        if locator.averages and not look.abrupt and 0 < self.solves <= _TRIALS + len(self.cleared):
            tried = question._replace(counts=(fewest, most), thorough=False)
            if verdict := self._try_a_sensor(site, locator, tried, answer, look):
                (question, answer), counts, recount = verdict, self.counts, True
        estimate = answer.estimate
        if recount:
            log_evidence = dict(estimate.log_evidence)
            if look.floors_nats > -math.inf:
                log_evidence[0] = self._floors_nats(question, look)
            counts.observe(log_evidence, estimate.count, look.prices_nats, most_looks)
            counts.hiding, self.counted_dbm = estimate.hiding, self.solved_dbm
        counts.decide(estimate.count, look.prices_nats, look.floors_nats)
        self.scene, self.unchanged_windows = answer.scene, 0
        self.solves += 1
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

    def _try_a_sensor(
        self, site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, look: Look
    ) -> tuple[Question, Answer] | None:
        sensors = question.sensors
        rows = [
            r for r in faults.suspects(question, answer.estimate) if sensors[r] not in self.cleared
        ]
        if not rows or len(self.cleared) >= _TRIALS:
            return None
        self.cleared.append(sensors[rows[0]])
        # The count that is listed may itself be the broken sensor's doing.
        fair = question._replace(log_count_prior=-np.array(look.prices_nats))
        if not (broken := faults.broken_rows(locator, fair, answer, rows[0])):
            return None
        trusted = question.trusted.copy()
        for row, residual_db in broken.items():
            site.learned.health.overrule(sensors[row], residual_db, outlier=True)
            trusted[row] = False
        self.counts, self.cleared = CountFilter(), []
        question = fair._replace(
            trusted=trusted, log_count_prior=self.counts.steering(look.prices_nats, 1)
        )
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
        return Finding(
            fixes_of(estimate) if self.counts.listed else [],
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
        self.scene_solves += 1
        if self.scene_solves > _SCENE_SOLVES and learning.is_new_scene(
            answer.scene.fixes, self.contribution, span_m
        ):
            self.contribution, self.scene_solves = Contribution(), 1
        if self.scene_solves == (1 if self.solves > _SCENE_SOLVES else _SCENE_SOLVES):
            learning.learn_power(site, locator, question, answer, look.name)
        if self.scene_solves.bit_count() == 1 and (self.scene_solves != 2 or not look.moves):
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
