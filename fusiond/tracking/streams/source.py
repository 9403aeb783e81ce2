"""What is known of one signature's transmitters, and how a window brings that up to date."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Floats
from fusiond.knowledge.health import FEWEST_JUDGES
from fusiond.knowledge.site import Contribution, SiteKnowledge
from fusiond.stored import Count
from fusiond.tracking.follow.counts import RULED_OUT_NATS, CountFilter
from fusiond.tracking.locate import faults, learning, link_learning, loud
from fusiond.tracking.locate.fix import Fix, Scene, fixes_of
from fusiond.tracking.locate.question import Answer, Locator, Question
from fusiond.tracking.report import Status
from fusiond.tracking.separate import floors
from fusiond.tracking.streams.finding import Finding, doubt

# A full search is made in the first window, once the levels have settled, once more after about so
# many windows, and at this interval.
_SETTLED_WINDOWS, _REVIEWED_WINDOWS, _REVIEW_INTERVAL = 4, 64, 256
_STANDING_LOOKS, _MOVING_LOOKS = 3, 15  # whose evidence for the count is averaged
_SCENE_WINDOWS = 4  # between two scenes, so that each is learned from settled levels
_RECHECK_LOOKS = 8  # after which floors that were ruled out are weighed again
_SURE_NATS = -7.0
_ELLIPSE_WEIGHT = 0.3  # of a warm solve, which draws few samples


class Look(NamedTuple):
    """What the separator and the area know of a signature, beside what the locator is asked."""

    name: str  # by which its power is learned
    prices_nats: list[float]
    abrupt: bool
    moves: bool
    thorough: bool  # a full search is due, or the sensors are others than in the last solve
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

    @property
    def settled(self) -> bool:
        return self.windows >= _SETTLED_WINDOWS

    def change_sigmas(self, levels_dbm: dict[str, float]) -> float:
        """The levels' root mean square change since the last solve, in units of the shadowing.

        It is infinite if the sensors are not the same.
        """
        if not self.scene or levels_dbm.keys() != self.solved_dbm.keys():
            return math.inf
        moved_db = math.dist(levels_dbm.values(), map(self.solved_dbm.__getitem__, levels_dbm))
        return moved_db / (self.scene.shadowing_db * math.sqrt(len(levels_dbm)) + 1e-300)

    def is_search_due(self, phase: int) -> bool:
        """Sources that began together have different phases, and so do not all search at once."""
        first = _REVIEWED_WINDOWS // 2 + phase % _REVIEWED_WINDOWS
        if self.windows <= first:
            return self.windows in (1, _SETTLED_WINDOWS, first)
        return (self.windows - first) % _REVIEW_INTERVAL == 0

    def start_from_shifts(self) -> None:
        if self.scene and self.finding and len(self.scene.fixes) == len(self.finding.fixes):
            pairs = zip(self.scene.fixes, self.finding.fixes, strict=True)
            self.scene.fixes = [solved.at(fix.x_m, fix.y_m) for solved, fix in pairs]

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
        thorough = standing and look.thorough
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
        due = locator.averages and not look.abrupt and self.windows == _SETTLED_WINDOWS
        if due and not answer.linked_sensors:
            while verdict := self._without_faults(site, locator, question, answer, look):
                (question, answer), most_looks = verdict, 1
        estimate, log_evidence = answer.estimate, dict(answer.estimate.log_evidence)
        if look.floors_nats == -math.inf:
            log_evidence.pop(0, None)
        elif 0 not in log_evidence:
            log_evidence[0] = self._floors_nats(question, look)
        self.counts.observe(log_evidence, estimate.count, look.prices_nats, most_looks)
        self.counts.decide(estimate.count, look.prices_nats, look.floors_nats)
        self.counts.hiding = estimate.hiding
        self.scene = answer.scene
        self.finding = self._finding(question, estimate, look, locator.averages)
        _describe_places(site, question, answer, self.finding.fixes)
        if self.finding.fixes and self.finding.status != Status.BAD_FIT:
            if answer.single:
                self._learn_from_links(site, locator, question, answer, look)
            else:
                self._learn(site, locator, question, answer, look)

    def _floors_nats(self, question: Question, look: Look) -> float:
        counts, hearing, used = self.counts, question.hearing, question.trusted
        ruled_out = counts.looks > _STANDING_LOOKS and counts.evidence_nats[0] < 1 - RULED_OUT_NATS
        if ruled_out and counts.looks % _RECHECK_LOOKS:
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

    def _finding(
        self, question: Question, estimate: Estimate, look: Look, averages: bool
    ) -> Finding:
        chances = self.counts.probabilities(look.abrupt, look.floors_nats)
        hearing, residuals_db = question.hearing, estimate.residuals_db
        shadowing_db = estimate.shadowing_db
        if any(hearing.noise_db.tolist()):
            shadowing_db = math.hypot(shadowing_db, look.fading_db)
        if estimate.displacements is not None:
            more = sum(chances[estimate.count + 1 :])
            estimate = replace(
                estimate, covariances=estimate.covariances + more * estimate.displacements
            )
        status, reason = doubt(question, estimate, chances[0], shadowing_db)
        fixes, before = fixes_of(estimate), self.finding.fixes if self.finding else []
        if not self.counts.listed:
            fixes, status, reason = [], Status.OK.value, None
            rises_db = np.nan_to_num(hearing.rss_dbm - hearing.against_dbm)
            residuals_db = rises_db * (1 - look.floor_shares)
        if averages and not question.thorough and len(before) == len(fixes):
            fixes = [fix.steadied(before, _ELLIPSE_WEIGHT) for fix in fixes]
        return Finding(
            fixes,
            float(estimate.alpha),
            float(estimate.attenuation_db_per_km),
            shadowing_db,
            chances,
            dict(zip(question.sensors, residuals_db.tolist(), strict=True)),
            status,
            reason,
            self.counts.listing_odds(look.prices_nats, look.floors_nats),
        )

    def _learn(
        self, site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, look: Look
    ) -> None:
        assert self.finding
        places_m, began = self.contribution.places_m, self.scene_began
        if self.windows >= began + _SCENE_WINDOWS:
            moved = began > 0 and learning.is_new_scene(question, answer, places_m)
            if moved:
                self.contribution = Contribution()
            if moved or not began:
                self.scene_began = self.windows
                if locator.averages and len(question.sensors) < FEWEST_JUDGES:
                    loud.try_sensors(site, locator, question, answer, new=True)
                learning.learn_power(site, locator, question, answer, look.name)
        due = question.thorough if locator.averages else self.windows % _SCENE_WINDOWS == 0
        if due or self.scene_began == self.windows or not places_m:
            weight = self.finding.count_probability[answer.estimate.count]
            self.contribution = learning.contribute(
                site, question, answer, self.contribution, weight
            )

    def _learn_from_links(
        self, site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, look: Look
    ) -> None:
        """A name may never be heard again, so its first window is learned from too."""
        assert self.finding
        assert answer.single
        began = not self.scene_began
        if self.windows >= self.scene_began + _SCENE_WINDOWS and question.correlations_m is None:
            began |= learning.is_new_scene(question, answer, self.contribution.places_m)
        if began:
            self.contribution, self.scene_began = Contribution(), max(self.windows, 1)
        if began or question.thorough:
            chance = self.finding.count_probability[1]
            self.contribution = link_learning.contribute(
                site, question, answer, answer.single, self.contribution, chance
            )
        if began:
            link_learning.begin_scene(site, question, answer, answer.single, look.name)
        if began or question.thorough or loud.stands_out(question):
            self.contribution.loud_nats = loud.try_sensors(site, locator, question, answer, began)


def _describe_places(
    site: SiteKnowledge, question: Question, answer: Answer, fixes: list[Fix]
) -> None:
    """Adds what the posterior says beyond an ellipse."""
    for fix in fixes:
        if single := answer.single:
            fix.links = single.links
        if site.zones and single:
            fix.zones = site.zones.of_samples(single.placed.samples_m, single.placed.weights)
        elif site.zones:
            covariance_m2 = np.array([[fix.xx_m2, fix.xy_m2], [fix.xy_m2, fix.yy_m2]])
            place_m = np.array([fix.x_m, fix.y_m])
            fix.zones = site.zones.of_gaussian(place_m, covariance_m2, fix.z_m, question.bounds_m)
