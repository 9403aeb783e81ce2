"""One area's state between windows: a window goes in, a report comes out."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from fusiond import limits
from fusiond.config.site import Area
from fusiond.estimator.links.problem import Links
from fusiond.knowledge.belonging import Doubt, doubt_about
from fusiond.knowledge.calibration import Calibration
from fusiond.knowledge.extent import Anchor
from fusiond.knowledge.health import Health
from fusiond.knowledge.site import SiteKnowledge
from fusiond.text import lookalikes
from fusiond.tracking import reporting
from fusiond.tracking.asking import Surroundings
from fusiond.tracking.finding import Finding
from fusiond.tracking.follow import counts
from fusiond.tracking.follow.motion import WALK_M_PER_S
from fusiond.tracking.follow.stay import Stay
from fusiond.tracking.locate.fix import Fix, Scene
from fusiond.tracking.locate.linked import LinkLocator
from fusiond.tracking.locate.question import Locator
from fusiond.tracking.locate.smooth import SmoothLocator
from fusiond.tracking.referencing import without_references
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.reporting import Who
from fusiond.tracking.route import Route
from fusiond.tracking.separate.separator import warm_up as warm_up_separator
from fusiond.tracking.state import schema
from fusiond.tracking.state.carried import Carried, Name
from fusiond.tracking.stream import Outcome
from fusiond.tracking.summed import Summed
from fusiond.windows.window import Window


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
        self._link_locator.warm_up()
        warm_up_separator()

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
        carried = self._carried
        anonymous = [each for each in (*report.transmitters, *report.undecided) if not each.named]
        carried.ids.skip((each.id for each in anonymous), report.next_id)
        if report.alpha is None and not anonymous:
            return
        time_s = self._advance(report.start_s)
        channel = self._site.channel(time_s)
        if report.alpha is not None and report.attenuation_db_per_km is not None:
            channel = report.alpha, report.attenuation_db_per_km, report.shadowing_db or 0.0
        for tuned in filter(None, (each.channel for each in anonymous)):
            carried.channels.by_name.setdefault(tuned, Summed())
        for key, summed in carried.sums().items():
            own = [each for each in anonymous if each.channel == key]
            summed.tracks.resume(own, carried.span_m)
            summed.awake |= bool(own)
            summed.stream.start = Scene([Fix.from_transmitter(each) for each in own], *channel)
        for each in report.transmitters:
            if each.named:
                name, fixes = self._name(each.id, time_s), [Fix.from_transmitter(each)]
                name.stream.start = Scene(fixes, *channel)
                name.finding, name.located_s = Finding(fixes, *channel, [0.0, 1.0]), time_s
                name.stay = Stay.resumed(each.zone)
        self._bound_names()

    def solve(self, window: Window) -> Report:
        """An empty window changes nothing, so a replay that skips it comes to the same reports."""
        carried, site, health = self._carried, self._site, self._site.learned.health
        if window.empty:
            return self._silence(window)
        warm = carried.last_start_s is not None
        time_s = self._advance(window.start_s)
        loudest = reporting.Loudest.of(window)
        sensors = tuple(loudest.rss_dbm)
        ceilings_dbm = site.sensors.of(sensors, time_s).ceilings_dbm.tolist()
        rows = zip(loudest.rss_dbm.items(), ceilings_dbm, strict=True)
        saturated = {name: Health.SATURATED for (name, dbm), ceiling in rows if dbm >= ceiling}
        health.hear(time_s, loudest.rss_dbm, saturated)
        if window.named:
            packets = (
                reporting.Loudest.of(replace(window, anonymous=None, spectrum=None))
                if window.anonymous or window.spectrum
                else loudest
            )
            places_m = zip(packets.rss_dbm, packets.positions_m, strict=True)
            site.learned.listening.hear(time_s, places_m)
        corners_m = [each for route in self._routes(window).values() for each in route.corners_m()]
        bounds_m = site.extent.bounds_m(loudest.positions_m + corners_m)
        locators = self._locator, self._link_locator
        around = Surroundings(time_s, site, *locators, bounds_m, health.set_aside())
        carried.span_m = around.span_m

        if self._area.references:
            floors_dbm = carried.summed.stream.floors_dbm()
            window = without_references(site, window, time_s, around.span_m, floors_dbm)
        outcomes, by_channel, left_out = self._follow(around, window)
        decided = {key: each for key, each in by_channel.items() if each is not None}
        clear = window.spectrum is not None and not by_channel.keys() - {None}
        anonymous = [x for each in decided.values() for x in each] if decided or clear else None
        names = self._located_names(time_s)
        transmitters, links = self._listed(time_s, decided, names)
        channel = reporting.channel([*(anonymous or ()), *names.values()])
        residuals_db = reporting.mean_residuals_db(outcomes)
        sensor_count = max((outcome.sensors for outcome in outcomes.values()), default=0)
        scattered = health.judge(
            residuals_db, saturated, channel[2] if channel else health.shadowing_db, sensor_count
        )
        set_aside = health.set_aside()
        reports = loudest.reports(
            residuals_db, saturated | set_aside, site.learned.references.drifts
        )
        fewest, most = self._area.transmitters
        sums = carried.sums()
        doubts = {key: sums[key].stream.floor_doubt if key in sums else 0.0 for key in decided}
        chances = counts.of_all(
            counts.summed(
                [*(x.count_probability for x in each), counts.some(doubts[key], most)],
                (fewest, most),
            )
            for key, each in decided.items()
        ) * (anonymous is not None or bool(names or not outcomes))
        crowded = fewest < most and any(
            sum(bool(x.fixes) for x in each) > 1 and sum(len(x.fixes) for x in each) == most
            for each in decided.values()
        )
        oddities = self._oddities(window, sensors, transmitters) + reporting.left_out(left_out)
        alpha, attenuation_db_per_km, shadowing_db = channel or self._expected_channel(
            time_s, anonymous
        )
        return Report(
            window.start_s,
            window.end_s,
            *reporting.verdict(anonymous, names, outcomes, scattered, most if crowded else None),
            notes=reporting.notes(
                reports, names, outcomes, max(doubts.values(), default=0.0), oddities
            ),
            transmitters=tuple(transmitters),
            count_probability=dict(enumerate(chances, start=len(names))),
            alpha=alpha,
            attenuation_db_per_km=attenuation_db_per_km,
            shadowing_db=shadowing_db,
            sensors=reports,
            sensors_used=len(residuals_db.keys() - set_aside.keys()),
            warm=warm,
            listing_odds=tuple(each.listing_odds for each in anonymous or ()),
            next_id=carried.ids.next_number,
            undecided=self._undecided(decided),
            bounds_m=bounds_m,
            channels=len(window.spectrum.channels) if window.spectrum else 0,
            busy_channels=len(by_channel.keys() - {None}),
            links=links,
            routes={key: each.as_posts() for key, each in self._routes(window).items()},
        )

    def _oddities(
        self, window: Window, sensors: tuple[str, ...], transmitters: list[Transmitter]
    ) -> list[str]:
        names, area = self._carried.names, self._area
        shared = [
            key
            for key, readings in window.named.items()
            if key in names and names[key].leaps.of_several(readings)
        ]
        lines = reporting.oddities(window.impossible_dbm, self._site.too_loud_db(sensors), shared)
        lines += lookalikes(sorted(names))[:1] if len(names) > 1 else []
        if not (area.storeys or self._site.plain):
            lines += reporting.other_storey(transmitters, area.transmitter_z_m)
        return lines

    def _routes(self, window: Window) -> dict[str | None, Route]:
        """By name or channel."""
        names, sums = self._carried.names, self._carried.sums()
        streams = [(key, each.stream) for key, each in sums.items() if each.awake]
        streams += [(key, names[key].stream) for key in window.named if key in names]
        return {key: stream.route for key, stream in streams if stream.route.sensors}

    def _expected_channel(
        self, time_s: float, anonymous: list[Finding] | None
    ) -> tuple[float | None, float | None, float | None]:
        """What the area knows of it, for a window in which the air is clear."""
        return (None, None, None) if anonymous is None else self._site.channel(time_s)

    def _silence(self, window: Window) -> Report:
        """Names are still listed: most of them report far less often than once a window."""
        time_s = self._clock_s(window.start_s)
        names = self._located_names(time_s)
        channel = reporting.channel(list(names.values())) or (None, None, None)
        transmitters, links = self._listed(time_s, (), names)
        return Report(
            window.start_s,
            window.end_s,
            Status.NO_SAMPLES,
            "no sensor reported in this window",
            transmitters=tuple(transmitters),
            count_probability={len(names): 1.0} if names else {},
            alpha=channel[0],
            attenuation_db_per_km=channel[1],
            shadowing_db=channel[2],
            next_id=self._carried.ids.next_number,
            undecided=self._undecided(()),
            links=links,
        )

    def _clock_s(self, start_s: float) -> float:
        carried = self._carried
        if carried.last_start_s is None:
            return start_s
        gap_s = start_s - carried.last_start_s
        return carried.clock_s + (gap_s if gap_s > 0 else self._area.window_s)

    def _advance(self, start_s: float) -> float:
        carried, time_s = self._carried, self._clock_s(start_s)
        gap_s = 0.0 if carried.last_start_s is None else time_s - carried.clock_s
        for summed in carried.sums().values():
            summed.tracks.pause(gap_s, self._area.window_s, carried.span_m)
        self._site.age(gap_s)
        carried.clock_s, carried.last_start_s = time_s, start_s
        oldest_s = self._oldest_name_s(time_s)
        carried.names = {
            key: each for key, each in carried.names.items() if each.heard_s >= oldest_s
        }
        return time_s

    def _follow(
        self, around: Surroundings, window: Window
    ) -> tuple[dict[Who, Outcome], dict[str | None, list[Finding] | None], int]:
        """With what holds of each sum of power, and how many channels were left out."""
        carried, outcomes = self._carried, dict[Who, Outcome]()
        findings: dict[str | None, list[Finding] | None] = {}
        if window.anonymous:
            outcomes[Who()], findings[None] = carried.summed.follow(
                around, window.anonymous, carried.ids
            )
        else:
            findings[None] = carried.summed.standing(around)
        followed = carried.channels.follow(around, window.spectrum, carried.ids)
        outcomes |= {Who(channel=key): each for key, each in followed.outcomes.items()}
        findings.update(followed.findings.items())
        for key, readings in window.named.items():
            name = self._name(key, around.time_s)
            name.leaps.hear(readings, name.stream.separator.last_levels_dbm(readings.sensors))
            outcome = outcomes[Who(key)] = name.stream.follow(around, key, readings)
            if outcome.residuals_db is not None and (found := name.stream.findings()):
                name.finding, name.located_s = found[max(found)], around.time_s
                name.stay.review(name.finding.fixes[0].zones)
        self._bound_names()
        return outcomes, findings, followed.left_out

    def _name(self, key: str, time_s: float) -> Name:
        if (name := self._carried.names.get(key)) is None:
            name = self._carried.names[key] = Name()
        name.heard_s = time_s
        return name

    def _bound_names(self) -> None:
        """After all of a window's names are in, so that none which is still heard gives way."""
        names = self._carried.names
        if len(names) > limits.NAMES_PER_AREA:
            quietest = sorted(names, key=lambda key: (names[key].heard_s, key))
            for key in quietest[: len(names) - limits.NAMES_PER_AREA]:
                del names[key]

    def _oldest_name_s(self, time_s: float) -> float:
        return time_s - max(self._area.name_expiry_s, 1.5 * self._area.window_s)

    def _located_names(self, time_s: float) -> dict[str, Finding]:
        oldest_s, names = self._oldest_name_s(time_s), sorted(self._carried.names.items())
        return {
            key: each.finding for key, each in names if each.finding and each.located_s >= oldest_s
        }

    def _listed(
        self, time_s: float, channels: Collection[str | None], names: Mapping[str, Finding]
    ) -> tuple[list[Transmitter], dict[str, Links]]:
        """The transmitters of these sums of power, and then the names."""
        carried, sums, listed = self._carried, self._carried.sums(), []
        for key in (each for each in channels if each in sums):
            unheard_s = time_s - (sums[key].stream.separator.heard_s or time_s)
            lead_s = sums[key].edges.lead_s(time_s, self._area.window_s)
            for track in sums[key].tracks.listed(names, carried.ids):
                found = track.fix.as_transmitter(track.id, False, track.stay.zone)
                listed.append(
                    (found._replace(channel=key, unheard_s=unheard_s, lead_s=lead_s), track.fix)
                )
        for key, finding in names.items():
            name, fix = carried.names[key], finding.fixes[0]
            wander_m = min(WALK_M_PER_S * (time_s - name.located_s), carried.span_m / 8)
            found = fix.as_transmitter(key, True, name.stay.zone, wander_m)
            listed.append((found._replace(unheard_s=time_s - name.heard_s), fix))
        return [each for each, _ in listed], {x.id: fix.links for x, fix in listed if fix.links}

    def _undecided(self, decided: Collection[str | None]) -> tuple[Transmitter, ...]:
        return tuple(
            track.fix.as_transmitter(track.id, False, track.stay.zone)._replace(channel=key)
            for key, summed in self._carried.sums().items()
            if summed.awake and key not in decided
            for track in summed.tracks.tracks
            if track.listed
        )
