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
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.question import Locator
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate import upkeep
from fusiond.tracking.separate.catalogue import FLOOR
from fusiond.tracking.separate.events import Event, Merged, Split, Stepped
from fusiond.tracking.separate.separator import Separator, Setting
from fusiond.tracking.streams.asking import FEWEST_SENSORS, Surroundings, Turn
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.route import Route
from fusiond.tracking.streams.source import Source
from fusiond.tracking.streams.updating import MovedError, update
from fusiond.windows.window import Readings

# A signature without transmitters is taken for floors after the first if that is likely enough,
# and after the second in any case.
_FLOORS_WINDOWS, _MOST_UNLISTED_WINDOWS = 8, 32
_FLOORS_CHANCE = 0.9
_KNOWN_COUNT_NATS = 5.0
_RAIN_DB_PER_KM = 3.0  # a change that is worth forgetting the attenuation for


class Outcome(NamedTuple):
    sensors: int  # those whose last reading still stands among them
    usable_sensors: int
    residuals_db: dict[str, float] | None  # of the sensors heard in this window; None: unsolved
    changed: frozenset[int] = frozenset()  # the signatures that were split or merged
    parted: tuple[int, ...] = ()  # those that were split off, and are off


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
        time_s, longest_s = around.time_s, around.site.area.longest_silence_s
        separator.admit(time_s, readings, longest_s)
        alone, unused = self._gather(time_s, readings, longest_s)
        events = separator.hear(time_s, readings, self._setting(around, name, alone, unused))
        standing = receivers.standing(time_s, longest_s)
        sensors = sound = sum(standing)
        if around.set_aside:
            sound -= len(around.set_aside.keys() & compress(receivers.names, standing))
        parted = self._take_events(around, events)
        if events:
            around = around._replace(set_aside=around.site.learned.health.set_aside())
        if name and not sound:  # a doubtful witness is better than none
            around, sound = around._replace(set_aside={}), sensors
        residuals_db = None
        if sound >= (1 if name or alone else self._fewest_sensors(around.site)):
            usable = standing if name else receivers.heard_since(time_s - longest_s)
            if roving := self._roving(time_s, alone, bool(events)):
                usable = [
                    use and x not in roving for x, use in zip(receivers.names, usable, strict=True)
                ]
            locator, route = _locator(around, name, sound, roving), self.route if roving else None
            turn = Turn(around, name, readings, separator, usable, standing, locator, route, roving)
            for number in parted if turn.allowed_counts[1] else ():
                self._locate(turn, separator.catalogue.row_of(number))
            try:
                events += self._locate_all(turn, alone)
            except MovedError:
                self.separator, self.sources, self.route = Separator(), {}, Route()
                return self.follow(around, name, readings)
            self.located_s, residuals_db = time_s, self._residuals_db(readings)
        numbers = {each.number for each in separator.catalogue.signatures}
        for number in self.sources.keys() - numbers:
            del self.sources[number]
        if not events:
            return Outcome(sensors, sound, residuals_db)
        changed = [n for each in events if isinstance(each, Split | Merged) for n in each[:2]]
        parted = [number for number in parted if number in self.sources]
        return Outcome(sensors, sound, residuals_db, frozenset(changed), tuple(parted))

    def _gather(
        self, time_s: float, readings: Readings, longest_s: float
    ) -> tuple[bool, Collection[str]]:
        """Adds to the route. Returns whether its receivers are alone, and the sensors whose
        readings are then of no use for separating."""
        separator, receivers, route = self.separator, self.separator.receivers, self.route
        if separator.heard_s is not None and time_s - separator.heard_s > SESSION_GAP_S:
            route.forget_before(time_s)
        if readings.poses is not None:
            route.gather(time_s, readings, receivers.positions_m[receivers.columns_of(readings)])
        if not (route.sensors and (roving := route.roving())):
            return False, ()
        turning, recent = route.turning(), receivers.heard_since(time_s - longest_s)
        if len({*compress(receivers.names, recent), *readings.sensors} - turning) >= FEWEST_SENSORS:
            return False, turning
        # Too few to separate anything by: all that they hear is taken for one source that stands.
        if len(separator.catalogue.signatures) > 1:
            separator.begin_anew()
        return True, roving

    def _fewest_sensors(self, site: SiteKnowledge) -> int:
        """One will do where the site has two at most, and they can tell a signal from noise."""
        names = self.separator.receivers.names
        if len(names) >= FEWEST_SENSORS or len(site.area.sensors) >= FEWEST_SENSORS:
            return FEWEST_SENSORS
        floors_mw = self.separator.catalogue.links[FLOOR, at.POWER]
        return 1 if site.area.transmitters[0] or np.isfinite(floors_mw).all() else FEWEST_SENSORS

    def _roving(self, time_s: float, alone: bool, changed: bool) -> Collection[str]:
        """The sensors whose route counts. It holds only while one source is on and stands."""
        catalogue, route = self.separator.catalogue, self.route
        if not route.sensors:
            return ()
        on = catalogue.on()
        if not alone and (changed or len(on) != 1 or catalogue.may_move(on[0])):
            route.forget_before(time_s)
        roving = route.roving() if len(on) == 1 else set()
        return roving & route.telling() if roving and not alone else roving

    def _setting(
        self, around: Surroundings, name: str | None, alone: bool, unused: Collection[str]
    ) -> Setting:
        area = around.site.area
        specs = around.site.sensors.of(self.separator.receivers.names, around.time_s)
        if around.set_aside:
            unused = {*unused, *(x for x, why in around.set_aside.items() if why is Health.STUCK)}
        single = name is not None or alone
        return Setting(
            area.window_s,
            area.longest_silence_s,
            around.span_m,
            single,
            single or area.transmitters[0] > 0,
            specs.floors_dbm if name is None else specs.given_floors_dbm,
            unused,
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
        on = catalogue.on()
        for row in on if most else ():
            self._locate(turn, row)
        # Where the counts do not add up to an allowed one, the signatures are solved as one.
        while len(on) > 1 and not fewest <= self._listed_count() <= most:
            events.append(merged := upkeep.merge(catalogue, on[0], on[-1]))
            self._merge_sources(turn.around.site, merged)
            self._locate(turn, on[0])
            on = catalogue.on()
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
        number = self.separator.catalogue.signatures[row - 1].number
        if (source := self.sources.get(number)) is None:
            source = self.sources[number] = Source()
            if self.start and self.start.fixes:
                source.scene, most = self.start, turn.allowed_counts[1]
                source.counts.expect(len(self.start.fixes), most, _KNOWN_COUNT_NATS)
            self.start = None
        update(turn, row, source)

    def _residuals_db(self, readings: Readings) -> dict[str, float]:
        """Each sensor's is that of the signature which it hears loudest."""
        catalogue, findings = self.separator.catalogue, self.findings()
        residuals_db = [finding.residuals_db for finding in findings.values()]
        if not findings:
            return dict.fromkeys(readings.sensors, 0.0)
        if len(findings) == 1:
            only = residuals_db[0]
            if tuple(only) == readings.sensors:
                return only
            return {name: only[name] for name in readings.sensors if name in only}
        rows = [catalogue.row_of(number) for number in findings]
        columns = self.separator.receivers.columns_of(readings)
        loudest = np.fmax(catalogue.links[rows, at.POWER][:, columns], -1).argmax(axis=0).tolist()
        pairs = zip(readings.sensors, (residuals_db[index] for index in loudest), strict=True)
        return {name: by_sensor[name] for name, by_sensor in pairs if name in by_sensor}


def _locator(
    around: Surroundings, name: str | None, sound: int, roving: Collection[str]
) -> Locator:
    site = around.site
    plain = site.plain and sound >= FEWEST_SENSORS and not (roving or site.spots)
    if plain and (name is None or site.maps or site.area.method == "grid"):
        return around.locator
    return around.link_locator
