"""One stream of readings, an area's summed power or those of one name: separate, then locate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusiond.config.site import Bounds
from fusiond.estimator.units import NEPERS_PER_DB
from fusiond.knowledge.health import Health, outlier_limit_db
from fusiond.knowledge.site import SiteKnowledge
from fusiond.stored import Amount
from fusiond.tracking.follow import counts, motion
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.question import Locator, Question
from fusiond.tracking.separate import floors, hearing, upkeep
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR
from fusiond.tracking.separate.events import Event, Merged, Split, Stepped
from fusiond.tracking.separate.receivers import HELD_INTERVALS, Flags
from fusiond.tracking.separate.separator import Separator, Setting
from fusiond.tracking.source import Finding, Look, Source
from fusiond.windows.window import Readings

FEWEST_SENSORS = 3  # two leave a whole curve of places
_FLOORS_WINDOWS = 8  # for which a signature is no transmitter, before it is taken for floors
_FLOORS_CHANCE = 0.9
_RETURN_NATS = 3.0  # against floors, for coming back: they seldom jump the same way twice
_KNOWN_COUNT_NATS = 5.0
_RAIN_DB_PER_KM = 3.0  # a change that is worth forgetting the attenuation for


class Surroundings(NamedTuple):
    """What the streams of one window share."""

    time_s: float
    site: SiteKnowledge
    locator: Locator
    bounds_m: Bounds
    set_aside: Mapping[str, Health]

    @property
    def span_m(self) -> float:
        return math.dist(self.bounds_m[:2], self.bounds_m[2:])


class Outcome(NamedTuple):
    sensors: int  # those whose last reading still stands among them
    usable_sensors: int
    residuals_db: dict[str, float] | None  # of the sensors heard in this window; None: unsolved
    changed: frozenset[int] = frozenset()  # the signatures that were split or merged
    parted: tuple[int, ...] = ()  # those that were split off, and are off


class _Window(NamedTuple):
    around: Surroundings
    name: str | None
    readings: Readings
    usable: Flags  # by column
    standing: Flags


def longest_silence_s(site: SiteKnowledge) -> float:
    return max(site.area.name_expiry_s, HELD_INTERVALS * site.area.window_s)


@dataclass(slots=True)
class Stream:
    separator: Separator = field(default_factory=Separator)
    sources: dict[int, Source] = field(default_factory=dict)  # by signature
    start: Scene | None = None  # for the first signature, from an estimate that was published
    located_s: float | None = None
    floor_doubt: Amount = 0.0  # the chance that what was taken for floors holds a transmitter

    def findings(self) -> dict[int, Finding]:
        """Of the signatures that are on."""
        catalogue = self.separator.catalogue
        numbers = (catalogue.signatures[row - 1].number for row in catalogue.on())
        sources = ((number, self.sources.get(number)) for number in numbers)
        return {number: each.finding for number, each in sources if each and each.finding}

    def follow(self, around: Surroundings, name: str | None, readings: Readings) -> Outcome:
        time_s, site, separator = around.time_s, around.site, self.separator
        area, longest_s = site.area, longest_silence_s(site)
        separator.admit(time_s, readings, longest_s)
        names = separator.receivers.names
        health = [around.set_aside.get(each) for each in names]
        used = np.array([each is not Health.STUCK for each in health], dtype=float)
        named = name is not None
        specs = site.sensors.of(names, time_s)
        always_on = named or area.transmitters[0] > 0
        floors_dbm = specs.given_floors_dbm if named else specs.floors_dbm
        setting = Setting(
            area.window_s, longest_s, around.span_m, named, always_on, floors_dbm, used
        )
        events = separator.hear(time_s, readings, setting)
        standing = separator.receivers.standing(time_s, longest_s)
        sensors = int(np.count_nonzero(standing))
        sound = (
            sensors
            if not around.set_aside
            else int(standing @ np.array([not h for h in health], dtype=int))
        )
        usable = time_s - separator.receivers.heard_s <= longest_s
        window = _Window(around, name, readings, usable, standing)
        parted = self._take_events(around, events)
        if events:
            window = window._replace(
                around=around._replace(set_aside=site.learned.health.set_aside())
            )
        if sound >= FEWEST_SENSORS:
            for number in parted:
                self._locate(window, separator.catalogue.row_of(number))
            events += self._locate_all(window)
            self.located_s = time_s
        numbers = {each.number for each in separator.catalogue.signatures}
        if len(numbers) != len(self.sources) or numbers != self.sources.keys():
            self.sources = {n: source for n, source in self.sources.items() if n in numbers}
        changed = frozenset(
            n for each in events if isinstance(each, Split | Merged) for n in each[:2]
        )
        residuals_db = self._residuals_db(readings) if sound >= FEWEST_SENSORS else None
        return Outcome(
            sensors, sound, residuals_db, changed, tuple(n for n in parted if n in self.sources)
        )

    def _take_events(self, around: Surroundings, events: list[Event]) -> list[int]:
        """Returns the signatures that were split off."""
        parted, learned = [], around.site.learned
        numbers = [each.number for each in self.separator.catalogue.signatures]
        for event in events:
            if isinstance(event, Split):
                self.sources.setdefault(event.rest, Source()).begin_anew()
                parted += [event.part] * (event.part in numbers)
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
            fixes = fixes[: site.area.transmitters[1]]
            source.scene = Scene(
                fixes, scene.alpha, scene.attenuation_db_per_km, scene.shadowing_db, scene.floor_dbm
            )
            source.counts.expect(
                len(fixes), site.area.transmitters[1], _KNOWN_COUNT_NATS * merged.distinct
            )

    def _locate_all(self, window: _Window) -> list[Event]:
        separator, catalogue = self.separator, self.separator.catalogue
        fewest, most = (1, 1) if window.name is not None else window.around.site.area.transmitters
        events: list[Event] = []
        for row in catalogue.on() if most else ():
            self._locate(window, row)
        # Where the counts do not add up to an allowed one, the signatures are solved as one.
        while (
            len(on := catalogue.on()) > 1
            and not fewest <= sum(len(f.fixes) for f in self.findings().values()) <= most
        ):
            events.append(merged := upkeep.merge(catalogue, on[0], on[-1]))
            self._merge_sources(window.around.site, merged)
            self._locate(window, on[0])
        for row in reversed(catalogue.on()):
            signature = catalogue.signatures[row - 1]
            source = self.sources.get(signature.number)
            finding = source.finding if source else None
            if finding and finding.fixes:
                signature.listed = True
            elif signature.windows >= _FLOORS_WINDOWS and (
                finding.count_probability[0] > _FLOORS_CHANCE
                or signature.windows >= 4 * _FLOORS_WINDOWS
                if finding
                else not most
            ):
                if signature.has_floors and finding:
                    self.floor_doubt = max(self.floor_doubt, 1 - finding.count_probability[0])
                upkeep.take_for_floors(catalogue, row)
        return events

    def _locate(self, window: _Window, row: int) -> None:
        around, catalogue, receivers = (
            window.around,
            self.separator.catalogue,
            self.separator.receivers,
        )
        site, locator, signature = around.site, around.locator, catalogue.signatures[row - 1]
        if (source := self.sources.get(signature.number)) is None:
            source = self.sources[signature.number] = Source()
            if self.start and self.start.fixes:
                source.scene = self.start
                most = 1 if window.name is not None else site.area.transmitters[1]
                source.counts.expect(len(self.start.fixes), most, _KNOWN_COUNT_NATS)
            self.start = None
        on = catalogue.traits[row, at.ON]
        if locator.averages or not on:
            heard = hearing.averaged(catalogue, row, window.usable, self.separator.elapsed_s)
        else:
            heard = hearing.latest(catalogue, row, window.standing, self.separator.sensors[at.LAST])
        sensors = tuple(receivers.names[column] for column in heard.columns.tolist())
        unsound = around.set_aside
        trusted = [each not in unsound for each in sensors]
        levels_dbm = {
            n: dbm
            for n, dbm, ok in zip(sensors, heard.rss_dbm.tolist(), trusted, strict=True)
            if ok
        }
        if len(levels_dbm) < FEWEST_SENSORS or not (
            source.is_due(levels_dbm) or not locator.averages
        ):
            return
        question, look = self._ask(window, row, source, heard, sensors, np.array(trusted))
        source.solved_dbm = levels_dbm
        source.locate(site, locator, question, look)
        if source.scene and source.scene.fixes:
            places_m = np.array([(fix.x_m, fix.y_m) for fix in source.scene.fixes])
            offsets_m = receivers.positions_m[:, None, :2] - places_m
            catalogue.links[row, at.PATH_KM] = (
                np.sqrt((offsets_m**2).sum(axis=2).min(axis=1)) / 1000
            )

    def _ask(
        self,
        window: _Window,
        row: int,
        source: Source,
        heard: hearing.Hearing,
        sensors: tuple[str, ...],
        trusted: Flags,
    ) -> tuple[Question, Look]:
        around, separator, catalogue = window.around, self.separator, self.separator.catalogue
        time_s, site, signature = around.time_s, around.site, catalogue.signatures[row - 1]
        allowed = (1, 1) if window.name is not None else site.area.transmitters
        on = catalogue.on()
        fewest = max(allowed[0], 1) if on == [row] else 1
        alpha, attenuation, log_shadowing = site.path_loss(time_s, source.contribution)
        name = window.name or f"/{signature.number}"
        fading_db = catalogue.fading_db(row)
        samples = math.sqrt(window.readings.sample_counts.mean())
        clear = np.full(len(sensors), window.name is not None)
        if (
            fading_db is not None
            and signature.has_floors
            and signature.windows > 3
            and not catalogue.may_move(row)
        ):
            fadings_db = (
                np.sqrt(catalogue.links[row, at.LINK_FADING, heard.columns]) / NEPERS_PER_DB
            )
            clear |= fadings_db > max(floors.MOST_JITTER_DB / samples, fadings_db.max() / 3)
        question = Question(
            time_s,
            sensors,
            separator.receivers.positions_m[heard.columns],
            heard,
            trusted,
            separator.receivers.heard_s[heard.columns] == time_s,
            site.learned.gains.gains_db(sensors, source.contribution.residuals),
            around.bounds_m,
            (fewest, allowed[1]),
            np.empty(0),
            alpha,
            attenuation,
            log_shadowing,
            site.power(name if (source.counts.listed or 1) == 1 else None, alpha, attenuation),
            window.name is not None,
            clear,
            self._carry(around, row, source),
        )
        floor_shares = heard.floor_shares
        if window.readings.floors_dbm is not None:  # a floor that is measured cannot jump unseen
            measured = dict(
                zip(window.readings.sensors, np.isfinite(window.readings.floors_dbm), strict=True)
            )
            floor_shares = floor_shares * [not measured.get(each, False) for each in sensors]
        fading_nats = 0.0
        if fading_db is not None:
            jitter_db = (
                None
                if signature.has_floors and np.isnan(heard.against_dbm).any()
                else catalogue.fading_db(FLOOR)
            )
            fading_nats = floors.fading_nats(
                samples * fading_db,
                catalogue.traits[row, at.FADING_READINGS],
                jitter_db and samples * jitter_db,
            )
        fading_nats -= _RETURN_NATS * min(signature.returns, 2)
        return question, Look(
            name,
            counts.prices_nats(site.tuning.prices_nats(allowed[1]), signature.abrupt),
            signature.abrupt,
            catalogue.may_move(row),
            not source.solved_dbm.keys().isdisjoint(around.set_aside),
            floor_shares,
            math.sqrt(catalogue.traits[row, at.FADING]) / NEPERS_PER_DB,
            -math.inf if allowed[0] > 0 and on[:1] == [row] else fading_nats,
        )

    def _carry(self, around: Surroundings, row: int, source: Source) -> motion.Carry:
        site, catalogue, pause_s = around.site, self.separator.catalogue, self.separator.elapsed_s
        scene = source.scene
        if scene is None or site.survey is None:
            return motion.Carry(0.0, 0.0, 1.0)
        fading, walk = catalogue.traits[row, at.FADING], catalogue.traits[row, at.WALK]
        new_db2 = (fading + min(walk * pause_s, at.LOST) / 2) / NEPERS_PER_DB**2
        novelty = min(new_db2 / max(scene.shadowing_db**2, 1.0), 1.0)
        wander_m = min(site.survey.speed_m_s * pause_s, around.span_m / 3)
        return motion.carry(scene.fixes, pause_s, site.area.window_s, wander_m, novelty)

    def _residuals_db(self, readings: Readings) -> dict[str, float]:
        """Each sensor's is that of the signature which it hears loudest."""
        catalogue, findings = self.separator.catalogue, self.findings()
        if len(findings) == 1:
            (only,) = findings.values()
            if tuple(only.residuals_db) == readings.sensors:
                return only.residuals_db
        if not findings:
            return dict.fromkeys(readings.sensors, 0.0)
        rows = [catalogue.row_of(number) for number in findings]
        columns = self.separator.receivers.columns_of(readings)
        loudest = np.fmax(catalogue.links[rows, at.POWER][:, columns], -1).argmax(axis=0).tolist()
        residuals_db = [finding.residuals_db for finding in findings.values()]
        pairs = zip(readings.sensors, loudest, strict=True)
        return {name: residuals_db[at_][name] for name, at_ in pairs if name in residuals_db[at_]}
