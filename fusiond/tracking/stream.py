"""One stream of readings, an area's summed power or those of one name: separate, then locate."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from fusiond.knowledge.calibration import SESSION_GAP_S
from fusiond.knowledge.health import Health, outlier_limit_db
from fusiond.knowledge.site import SiteKnowledge
from fusiond.stored import Amount
from fusiond.tracking.asking import FEWEST_SENSORS, Surroundings, Turn, ask
from fusiond.tracking.finding import Finding
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.moves import has_moved
from fusiond.tracking.locate.question import Question
from fusiond.tracking.route import Route
from fusiond.tracking.separate import hearing, upkeep
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR
from fusiond.tracking.separate.events import Event, Merged, Split, Stepped
from fusiond.tracking.separate.receivers import HELD_INTERVALS
from fusiond.tracking.separate.separator import Separator, Setting
from fusiond.tracking.source import Source
from fusiond.windows.packets import LEAP_DB
from fusiond.windows.window import Readings

# A signature without transmitters is taken for floors after the first if that is likely enough,
# and after the second in any case.
_FLOORS_WINDOWS, _MOST_UNLISTED_WINDOWS = 8, 32
_FLOORS_CHANCE = 0.9
_KNOWN_COUNT_NATS = 5.0
_CHANGED_DB = 10.0
_RAIN_DB_PER_KM = 3.0  # a change that is worth forgetting the attenuation for


class _Moved(Exception):
    """A name has left the place that its older readings are from."""


class Outcome(NamedTuple):
    sensors: int  # those whose last reading still stands among them
    usable_sensors: int
    residuals_db: dict[str, float] | None  # of the sensors heard in this window; None: unsolved
    changed: frozenset[int] = frozenset()  # the signatures that were split or merged
    parted: tuple[int, ...] = ()  # those that were split off, and are off


def longest_silence_s(site: SiteKnowledge) -> float:
    return max(site.area.name_expiry_s, HELD_INTERVALS * site.area.window_s)


@dataclass(slots=True)
class Stream:
    separator: Separator = field(default_factory=Separator)
    sources: dict[int, Source] = field(default_factory=dict)  # by signature
    start: Scene | None = None  # for the first signature, from an estimate that was published
    located_s: float | None = None
    floor_doubt: Amount = 0.0  # the chance that what was taken for floors holds a transmitter
    route: Route = field(default_factory=Route)

    def findings(self) -> dict[int, Finding]:
        """Of the signatures that are on."""
        catalogue, findings = self.separator.catalogue, {}
        for row in catalogue.on():
            number = catalogue.signatures[row - 1].number
            if (source := self.sources.get(number)) and source.finding:
                findings[number] = source.finding
        return findings

    def floors_dbm(self) -> dict[str, float]:
        """Those that are known."""
        floors_mw = self.separator.catalogue.links[FLOOR, at.POWER].tolist()
        rows = zip(self.separator.receivers.names, floors_mw, strict=True)
        return {name: 10 * math.log10(floor_mw) for name, floor_mw in rows if floor_mw > 0}

    def follow(self, around: Surroundings, name: str | None, readings: Readings) -> Outcome:
        separator, receivers = self.separator, self.separator.receivers
        time_s, longest_s = around.time_s, longest_silence_s(around.site)
        separator.admit(time_s, readings, longest_s)
        self._gather(time_s, readings)
        roving, turning = self.route.roving(), self.route.turning()
        steady = len(receivers.names)
        if roving:
            recent = receivers.heard_s >= time_s - longest_s
            steady = len({*compress(receivers.names, recent), *readings.sensors} - turning)
        # Too few to separate anything by: all that they hear is taken for one source that stands.
        alone = bool(roving) and steady < FEWEST_SENSORS
        if alone and len(separator.catalogue.signatures) > 1:
            separator.begin_anew()
        setting = self._setting(around, name is not None, alone, roving if alone else turning)
        events = separator.hear(time_s, readings, setting)
        standing = receivers.standing(time_s, longest_s)
        sensors = sound = int(np.count_nonzero(standing))
        if around.set_aside:
            sound -= int(standing[[each in around.set_aside for each in receivers.names]].sum())
        parted = self._take_events(around, events)
        if events:
            around = around._replace(set_aside=around.site.learned.health.set_aside())
        if name and not sound:  # a doubtful witness is better than none
            around, sound = around._replace(set_aside={}), sensors
        residuals_db = None
        if sound >= (1 if name or alone else self._fewest_sensors(around.site, time_s)):
            usable = standing if name else receivers.heard_s >= time_s - longest_s
            turn = Turn(
                around, name, readings, separator, usable, standing, around.locator, None, ()
            )
            turn = self._with_locator(turn, sound, alone, bool(events))
            for number in parted if turn.allowed_counts[1] else ():
                self._locate(turn, separator.catalogue.row_of(number))
            try:
                events += self._locate_all(turn, alone)
            except _Moved:
                self.separator, self.sources, self.route = Separator(), {}, Route()
                return self.follow(around, name, readings)
            self.located_s, residuals_db = time_s, self._residuals_db(readings)
        numbers = {each.number for each in separator.catalogue.signatures}
        for number in self.sources.keys() - numbers:
            del self.sources[number]
        changed = [n for each in events if isinstance(each, Split | Merged) for n in each[:2]]
        parted = [number for number in parted if number in self.sources]
        return Outcome(sensors, sound, residuals_db, frozenset(changed), tuple(parted))

    def _gather(self, time_s: float, readings: Readings) -> None:
        heard_s, receivers = self.separator.heard_s, self.separator.receivers
        if heard_s is not None and time_s - heard_s > SESSION_GAP_S:
            self.route.forget_before(time_s)
        if readings.poses is not None:
            last_places_m = receivers.positions_m[receivers.columns_of(readings)]
            self.route.gather(time_s, readings, last_places_m)

    def _fewest_sensors(self, site: SiteKnowledge, time_s: float) -> int:
        """One will do where the site has two at most, and they can tell a signal from noise."""
        names = self.separator.receivers.names
        if len(names) >= FEWEST_SENSORS or len(site.area.sensors) >= FEWEST_SENSORS:
            return FEWEST_SENSORS
        floors_mw = self.separator.catalogue.links[FLOOR, at.POWER]
        return 1 if site.area.transmitters[0] or np.isfinite(floors_mw).all() else FEWEST_SENSORS

    def _with_locator(self, turn: Turn, sound: int, alone: bool, changed: bool) -> Turn:
        """And with the route, which holds only while one source is on and stands."""
        around, catalogue, route = turn.around, self.separator.catalogue, self.route
        site, on = around.site, catalogue.on()
        if route.sensors and not alone and (changed or len(on) != 1 or catalogue.may_move(on[0])):
            route.forget_before(around.time_s)
        roving = route.roving() if len(on) == 1 else set()
        if roving and not alone:
            roving &= route.telling()
        if roving:
            fixed = np.array([each not in roving for each in self.separator.receivers.names])
            turn = turn._replace(route=route, roving=roving, usable=turn.usable & fixed)
        plain = site.plain and sound >= FEWEST_SENSORS and not (roving or site.spots)
        if plain and (turn.name is None or site.maps or site.area.method == "grid"):
            return turn
        return turn._replace(locator=around.link_locator)

    def _setting(
        self, around: Surroundings, named: bool, alone: bool, unused: Collection[str]
    ) -> Setting:
        site, names = around.site, self.separator.receivers.names
        specs, used = site.sensors.of(names, around.time_s), np.ones(len(names))
        if around.set_aside or unused:
            used[[x in unused or around.set_aside.get(x) is Health.STUCK for x in names]] = 0
        return Setting(
            site.area.window_s,
            longest_silence_s(site),
            around.span_m,
            named or alone,
            named or alone or site.area.transmitters[0] > 0,
            specs.given_floors_dbm if named else specs.floors_dbm,
            used,
        )

    def _take_events(self, around: Surroundings, events: list[Event]) -> list[int]:
        """Returns the signatures that were split off."""
        parted, learned = [], around.site.learned
        for event in events:
            if isinstance(event, Split):
                self.sources.setdefault(event.rest, Source()).begin_anew()
                if any(each.number == event.part for each in self.separator.catalogue.signatures):
                    parted.append(event.part)
            elif isinstance(event, Merged):
                self._merge_sources(around.site, event)
            elif isinstance(event, Stepped):
                for column, step_db in event.steps_db.items():
                    sensor = self.separator.receivers.names[column]
                    if abs(step_db) > outlier_limit_db(learned.health.shadowing_db):
                        learned.health.overrule(sensor, step_db, sensor not in around.set_aside)
            elif abs(event.rain_db_per_km) > _RAIN_DB_PER_KM:
                learned.path_loss.forget_weather()
                for source in self.sources.values():
                    source.contribution.path_loss[1].precision = 0.0
        return parted

    def _merge_sources(self, site: SiteKnowledge, merged: Merged) -> None:
        kept, gone = (self.sources.get(number) or Source() for number in merged[:2])
        fixes = [fix for each in (kept, gone) if each.finding for fix in each.finding.fixes]
        self.sources[merged.kept] = source = Source(contribution=kept.contribution)
        if fixes and (scene := kept.scene or gone.scene):
            most = site.area.transmitters[1]
            source.scene = scene.with_fixes(fixes[:most])
            source.counts.expect(len(fixes), most, _KNOWN_COUNT_NATS * merged.distinct)

    def _locate_all(self, turn: Turn, alone: bool) -> list[Event]:
        catalogue, (fewest, most) = self.separator.catalogue, turn.allowed_counts
        events: list[Event] = []
        for row in catalogue.on() if most else ():
            self._locate(turn, row)
        # Where the counts do not add up to an allowed one, the signatures are solved as one.
        while len(on := catalogue.on()) > 1 and not fewest <= self._listed_count() <= most:
            events.append(merged := upkeep.merge(catalogue, on[0], on[-1]))
            self._merge_sources(turn.around.site, merged)
            self._locate(turn, on[0])
        for row in () if alone else reversed(on):
            self._settle(row, most)
        return events

    def _listed_count(self) -> int:
        return sum(len(finding.fixes) for finding in self.findings().values())

    def _settle(self, row: int, most: int) -> None:
        """A signature that stays without a transmitter becomes part of the floors."""
        catalogue = self.separator.catalogue
        signature = catalogue.signatures[row - 1]
        source = self.sources.get(signature.number)
        finding = source.finding if source else None
        if finding and finding.fixes:
            signature.listed = True
        elif (finding or not most) and signature.windows >= _FLOORS_WINDOWS:
            chance = finding.count_probability[0] if finding else 1.0
            if chance > _FLOORS_CHANCE or signature.windows >= _MOST_UNLISTED_WINDOWS:
                if signature.has_floors:
                    self.floor_doubt = max(self.floor_doubt, 1 - chance)
                upkeep.take_for_floors(catalogue, row)

    def _locate(self, turn: Turn, row: int) -> None:
        around, catalogue, receivers = (
            turn.around,
            self.separator.catalogue,
            self.separator.receivers,
        )
        source = self._source(catalogue.signatures[row - 1].number, turn.allowed_counts[1])
        locator = turn.locator
        fewest = 1 if locator is around.link_locator else FEWEST_SENSORS
        levels_dbm = {}
        if locator.averages or turn.name:
            levels_dbm = hearing.mean_levels_dbm(catalogue, row, turn.usable, receivers.names)
            for name in around.set_aside:
                levels_dbm.pop(name, None)
            for name, excess_db in around.site.learned.loudness.excesses_db.items():
                if name in levels_dbm:
                    levels_dbm[name] -= excess_db
            if turn.route:
                levels_dbm[f"/{turn.route.revision}"] = 0.0  # no sensor has such a name
        if locator.averages and (len(levels_dbm) < fewest or not source.is_due(levels_dbm)):
            return
        question, look = ask(turn, row, source)
        if np.count_nonzero(question.trusted) < fewest:
            return
        if turn.name and self._has_moved(turn, question, source, levels_dbm):
            raise _Moved
        source.solved_dbm = levels_dbm
        source.windows += not locator.averages
        source.locate(around.site, locator, question, look)
        fixes = source.finding.fixes if source.finding and source.finding.reason else []
        if len(fixes) == 1 and fixes[0].links is None:  # its ellipse may be a poor picture
            fixes[0].links = around.link_locator.links_of(question)
        if source.scene and source.scene.fixes:
            places_m = np.array([(fix.x_m, fix.y_m) for fix in source.scene.fixes])
            squares_m2 = ((receivers.positions_m[:, None, :2] - places_m) ** 2).sum(axis=2)
            catalogue.links[row, at.PATH_KM] = np.sqrt(squares_m2.min(axis=1)) / 1000

    def _has_moved(
        self, turn: Turn, question: Question, source: Source, levels_dbm: dict[str, float]
    ) -> bool:
        """It is worth asking once a sensor is new to the name, or its level has leapt."""
        receivers, fresh = self.separator.receivers, question.fresh
        if turn.route is None and source.finding:
            turn.around.site.learned.listening.note_round(np.count_nonzero(fresh) / len(fresh))
        if fresh.all() or source.finding is None:
            return False
        if turn.route:
            residual_db = max(map(abs, source.finding.residuals_db.values()), default=0.0)
            if residual_db < LEAP_DB:
                return False
        elif all(
            abs(x - source.solved_dbm.get(s, math.inf)) < _CHANGED_DB for s, x in levels_dbm.items()
        ):
            return False
        columns, time_s = question.hearing.columns, turn.around.time_s
        intervals_s = receivers.intervals_s[columns]
        overdue = (intervals_s > 0) & (time_s - receivers.heard_s[columns] >= intervals_s)
        return has_moved(turn.around.link_locator, question, fresh, int(overdue.sum()))

    def _source(self, number: int, most: int) -> Source:
        if (source := self.sources.get(number)) is None:
            source = self.sources[number] = Source()
            if self.start and self.start.fixes:
                source.scene = self.start
                source.counts.expect(len(self.start.fixes), most, _KNOWN_COUNT_NATS)
            self.start = None
        return source

    def _residuals_db(self, readings: Readings) -> dict[str, float]:
        """Each sensor's is that of the signature which it hears loudest."""
        catalogue, findings = self.separator.catalogue, self.findings()
        residuals_db = [finding.residuals_db for finding in findings.values()]
        if not findings:
            return dict.fromkeys(readings.sensors, 0.0)
        if len(findings) == 1 and tuple(residuals_db[0]) == readings.sensors:
            return residuals_db[0]
        rows = [catalogue.row_of(number) for number in findings]
        columns = self.separator.receivers.columns_of(readings)
        loudest = np.fmax(catalogue.links[rows, at.POWER][:, columns], -1).argmax(axis=0).tolist()
        pairs = zip(readings.sensors, (residuals_db[index] for index in loudest), strict=True)
        return {name: by_sensor[name] for name, by_sensor in pairs if name in by_sensor}
