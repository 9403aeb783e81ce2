"""One area's state between windows: a window goes in, a report comes out."""

import functools
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from fusiond.config.site import Area
from fusiond.estimator import shifts
from fusiond.estimator.links import solving
from fusiond.knowledge.belonging import Doubt, doubt_about
from fusiond.knowledge.calibration import Calibration
from fusiond.knowledge.extent import Anchor, diagonal_m
from fusiond.knowledge.health import Health
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.locate.linked import LinkLocator
from fusiond.tracking.locate.question import Locator
from fusiond.tracking.locate.smooth import SmoothLocator
from fusiond.tracking.referencing import without_references
from fusiond.tracking.report import Report, Status
from fusiond.tracking.reporting import listing, notes, summing
from fusiond.tracking.reporting.summing import Loudest, Who
from fusiond.tracking.separate import separator
from fusiond.tracking.state import resuming, schema
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.streams import names
from fusiond.tracking.streams.asking import Surroundings
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.route import Route
from fusiond.tracking.streams.stream import Outcome
from fusiond.windows.window import Window


@functools.cache
def warm_up() -> None:
    """Loads the compiled code that every area needs, whatever its locator."""
    solving.warm_up()
    separator.warm_up()
    shifts.warm_up()


class _Followed(NamedTuple):
    outcomes: dict[Who, Outcome]  # of the streams that were heard
    decided: listing.Decided
    busy_channels: int
    channels_left_out: int


class AreaSolver:
    """Deterministic, and not thread-safe: give it one window at a time."""

    def __init__(self, area: Area, calibration: Calibration | None = None) -> None:
        self._area, self._site = area, SiteKnowledge(area, calibration)
        self._anchor = Anchor.of(area, calibration)
        self._locator: Locator = SmoothLocator(self._site)
        if self._site.maps:
            from fusiond.tracking.locate.mapped import MappedLocator

            self._locator = MappedLocator(self._site)
        self._link_locator = LinkLocator(self._site)
        self.reset()

    def warm_up(self) -> None:
        """Loads the compiled code that this area needs."""
        self._locator.warm_up()
        warm_up()

    def reset(self) -> None:
        """Forgets all but the site file and the calibration."""
        self._adopt(Carried(self._anchor, learned=self._site.first_learned()))

    def _adopt(self, carried: Carried) -> None:
        self._carried, self._site.learned = carried, carried.learned

    def snapshot(self, brief: bool = False) -> dict[str, Any]:
        """All that is carried from window to window, as JSON values. Of a crowd of names, a brief
        one keeps only the places."""
        return schema.dump(self._carried.briefly() if brief else self._carried)

    def take_over(self, other: "AreaSolver") -> None:
        """From the solver of the same area before an edit, which is not to be used again."""
        other._carried.fit_to(self._site, self._anchor)
        self._adopt(other._carried)

    @property
    def next_id(self) -> int:
        return self._carried.ids.next_number

    def skip_ids(self, next_id: int) -> None:
        self._carried.ids.skip((), next_id)

    @property
    def settings_digest(self) -> int:
        """Of all in the site file and the survey that bears on an estimate."""
        area = self._area
        rest = area.window_s, area.name_expiry_s, area.method, area.accept_unlisted, area.origin
        return zlib.crc32(ascii((self._anchor.digest, rest)).encode())

    def doubt_about(self, snapshot: Mapping[str, Any]) -> Doubt | None:
        """Why a snapshot seems to be of another site. Raises as `restore` does."""
        return doubt_about(self._area, schema.load(snapshot).sensor_places_m(self._area))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError on a corrupt snapshot, and changes nothing."""
        carried = schema.load(snapshot)
        carried.fit_to(self._site, self._anchor)
        self._adopt(carried)

    def resume(self, report: Report) -> None:
        """Goes on from a published report. What was learned before, if anything, is kept."""
        resuming.resume(self._carried, self._site, report)

    def solve(self, window: Window) -> Report:
        """An empty window changes nothing, so a replay that skips it comes to the same reports."""
        if window.empty:
            return self._silence(window)
        carried, site = self._carried, self._site
        warm, loudest = carried.last_start_s is not None, Loudest.of(window)
        time_s = carried.advance(site, window.start_s)
        saturated = dict.fromkeys(site.saturated(loudest.rss_dbm, time_s), Health.SATURATED)
        site.learned.health.hear(time_s, loudest.rss_dbm, saturated)
        if window.named:
            self._hear_packets(time_s, window, loudest)
        around = self._surroundings(time_s, window, loudest)
        if self._area.references:
            floors_dbm = carried.summed.stream.floors_dbm()
            window = without_references(site, window, time_s, around.span_m, floors_dbm)
        return self._report(around, window, self._follow(around, window), loudest, saturated, warm)

    def _hear_packets(self, time_s: float, window: Window, loudest: Loudest) -> None:
        if window.anonymous or window.spectrum:
            loudest = Loudest.of(replace(window, anonymous=None, spectrum=None))
        places_m = zip(loudest.rss_dbm, loudest.positions_m, strict=True)
        self._site.learned.listening.hear(time_s, places_m)

    def _surroundings(self, time_s: float, window: Window, loudest: Loudest) -> Surroundings:
        site, routes = self._site, self._routes(window).values()
        corners_m = [each for route in routes for each in route.corners_m()]
        bounds_m = site.extent.bounds_m(loudest.positions_m + corners_m)
        self._carried.span_m = span_m = diagonal_m(bounds_m)
        locators, set_aside = (self._locator, self._link_locator), site.learned.health.set_aside()
        return Surroundings(time_s, site, *locators, bounds_m, span_m, set_aside)

    def _routes(self, window: Window) -> dict[str | None, Route]:
        """By name or channel."""
        known, sums = self._carried.names, self._carried.sums()
        streams = [(key, each.stream) for key, each in sums.items() if each.awake]
        streams += [(key, known[key].stream) for key in window.named if key in known]
        return {key: stream.route for key, stream in streams if stream.route.sensors}

    def _follow(self, around: Surroundings, window: Window) -> _Followed:
        carried, outcomes = self._carried, dict[Who, Outcome]()
        findings: dict[str | None, list[Finding] | None] = {}
        if window.anonymous:
            outcomes[Who()], findings[None] = carried.summed.follow(
                around, window.anonymous, carried.ids
            )
        else:
            findings[None] = carried.summed.standing(around)
        channels = carried.channels.follow(around, window.spectrum, carried.ids)
        for key, outcome in channels.outcomes.items():
            outcomes[Who(channel=key)] = outcome
        findings.update(channels.findings.items())
        for key, readings in window.named.items():
            name = names.hear(carried.names, key, around.time_s)
            outcomes[Who(key)] = name.follow(around, key, readings)
        names.bound(carried.names)
        decided = {key: each for key, each in findings.items() if each is not None}
        return _Followed(outcomes, decided, len(channels.findings), channels.left_out)

    def _report(
        self,
        around: Surroundings,
        window: Window,
        followed: _Followed,
        loudest: Loudest,
        saturated: dict[str, Health],
        warm: bool,
    ) -> Report:
        """The sensors are judged here, by what all the streams have made of them."""
        carried, site, area, time_s = self._carried, self._site, self._area, around.time_s
        outcomes, decided, health = followed.outcomes, followed.decided, site.learned.health
        clear = window.spectrum is not None and not followed.busy_channels
        anonymous = [x for each in decided.values() for x in each] if decided or clear else None
        listed = listing.listed(carried, area, time_s, decided)
        channel = summing.channel([*(anonymous or ()), *listed.names.values()])
        residuals_db = summing.mean_residuals_db(outcomes)
        sensor_count = max([0] + [outcome.sensors for outcome in outcomes.values()])
        shadowing_db = channel[2] if channel else health.shadowing_db
        scattered = health.judge(residuals_db, saturated, shadowing_db, sensor_count)
        set_aside, drifts = health.set_aside(), site.learned.references.drifts
        sensors = loudest.reports(residuals_db, saturated | set_aside, drifts)
        doubts, chances = listing.floor_doubts(carried, decided), []
        if anonymous is not None or listed.names or not outcomes:
            chances = listing.anonymous_chances(area, decided, doubts)
        if channel is None and anonymous is not None:  # the air is clear
            channel = site.channel(time_s)
        crowded = area.transmitters[1] if listing.is_crowded(area, decided) else None
        return Report(
            window.start_s,
            window.end_s,
            *summing.verdict(anonymous, listed.names, outcomes, scattered, crowded),
            notes=notes.bounded(
                notes.of_sensors(site, window, sensors)
                + notes.of_names(carried.names, window)
                + notes.of_storeys(site, listed.transmitters)
                + notes.of_sums(followed.channels_left_out, doubts)
                + notes.of_streams(outcomes, listed.names)
            ),
            transmitters=listed.transmitters,
            count_probability=dict(enumerate(chances, start=len(listed.names))),
            alpha=channel and channel[0],
            attenuation_db_per_km=channel and channel[1],
            shadowing_db=channel and channel[2],
            sensors=sensors,
            sensors_used=len(residuals_db) - len(set_aside.keys() & residuals_db.keys()),
            warm=warm,
            listing_odds=tuple([each.listing_odds for each in anonymous or ()]),
            next_id=carried.ids.next_number,
            undecided=listed.undecided,
            bounds_m=around.bounds_m,
            channels=len(window.spectrum.channels) if window.spectrum else 0,
            busy_channels=followed.busy_channels,
            links=listed.links,
            routes={key: each.as_posts() for key, each in self._routes(window).items()},
        )

    def _silence(self, window: Window) -> Report:
        """Names are still listed: most of them report far less often than once a window."""
        time_s = self._carried.time_at_s(window.start_s, self._area.window_s)
        listed = listing.listed(self._carried, self._area, time_s, ())
        channel = summing.channel(list(listed.names.values()))
        return Report(
            window.start_s,
            window.end_s,
            Status.NO_SAMPLES,
            "no sensor reported in this window",
            transmitters=listed.transmitters,
            count_probability={len(listed.names): 1.0} if listed.names else {},
            alpha=channel and channel[0],
            attenuation_db_per_km=channel and channel[1],
            shadowing_db=channel and channel[2],
            next_id=self._carried.ids.next_number,
            undecided=listed.undecided,
            links=listed.links,
        )
