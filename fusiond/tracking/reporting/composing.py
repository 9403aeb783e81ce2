"""One report from all of an area's streams."""

from collections.abc import Mapping
from typing import NamedTuple

from fusiond.arrays import Floats
from fusiond.site.health import Health
from fusiond.site.site import SiteModel
from fusiond.text import quoted
from fusiond.tracking import names
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.reporting import notes, status
from fusiond.tracking.reporting.sensors import Loudest, describe, faults_db
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.summed import convolved
from fusiond.windows.window import Readings, Window


class Heard(NamedTuple):
    """What a window has brought."""

    window: Window
    loudest: Loudest
    sums: Mapping[str | None, Readings]  # by channel
    busy_channels: list[str]
    channels_left_out: int
    warm: bool


class _Listing(NamedTuple):
    transmitters: list[Transmitter]  # the anonymous ones, and then the names
    undecided: list[Transmitter]
    samples_m: dict[str, Floats]
    names: names.Names


def _listing(
    carried: Carried, site: SiteModel, time_s: float, decided: list[str | None]
) -> _Listing:
    oldest_s = names.oldest_s(site, time_s)
    listing = _Listing(
        [],
        [],
        {},
        {k: x for k, x in sorted(carried.names.items()) if x.track and x.heard_s >= oldest_s},
    )
    for channel, summed in carried.sums().items():
        tracks, stream = summed.tracks(), summed.stream
        if channel in decided:
            unheard_s, lead_s = (
                time_s - (stream.heard_s or time_s),
                summed.edges.lead_s(time_s, site.area.window_s),
            )
            for track in sorted(
                tracks, key=lambda each: (not each.id, len(each.id or ""), each.id or "")
            ):
                track.id = track.id or carried.ids.new(listing.names)
                found = track.as_transmitter()._replace(
                    channel=channel, unheard_s=unheard_s, lead_s=lead_s
                )
                listing.transmitters.append(found)
                if track.samples_m is not None:
                    listing.samples_m[track.id] = track.samples_m
        elif summed.awake:
            waiting = tracks if stream.hypotheses else stream.awaited
            listing.undecided.extend(
                x.as_transmitter()._replace(channel=channel) for x in waiting if x.id
            )
    for key, name in listing.names.items():
        listing.transmitters.append(name.as_transmitter(time_s, carried.span_m))
        if name.track and name.track.samples_m is not None:
            listing.samples_m[key] = name.track.samples_m
    return listing


def of_silence(carried: Carried, site: SiteModel, window: Window) -> Report:
    """Names are still listed: most of them report far less often than once a window."""
    listing = _listing(carried, site, carried.time_at_s(window.start_s, site.area.window_s), [])
    sources = [x for name in listing.names.values() if name.stream for x in name.stream.listed()]
    alpha, attenuation, shadowing_db = (
        status.path_loss(site, sources) if listing.names else [None] * 3
    )
    return Report(
        window.start_s,
        window.end_s,
        Status.NO_SAMPLES,
        "no sensor reported in this window",
        transmitters=tuple(listing.transmitters),
        count_probability={len(listing.names): 1.0} if listing.names else {},
        alpha=alpha,
        attenuation_db_per_km=attenuation,
        shadowing_db=shadowing_db,
        next_id=carried.ids.next_number,
        undecided=tuple(listing.undecided),
        samples_m=listing.samples_m,
    )


def of_window(carried: Carried, site: SiteModel, heard: Heard, site_notes: list[str]) -> Report:
    window, allowed, sums = heard.window, site.area.transmitters, carried.sums()
    decided = [key for key in (None, *heard.busy_channels) if sums[key].stands(site)]
    listing = _listing(carried, site, site.time_s, decided)
    by_name = {key: name.stream for key, name in listing.names.items() if name.stream}
    packets = {
        key: name.stream for key in window.named if (name := carried.names.get(key)) and name.stream
    }
    streams = [sums[key].stream for key in heard.sums if key in sums] + [*packets.values()]
    solved = [sums[key].stream for key in heard.sums if key in decided] + [
        x for k, x in packets.items() if k in by_name
    ]
    faults = faults_db(site, tuple(heard.loudest.rss_dbm))
    sensors = describe(site, heard.loudest, streams, solved, faults)
    verdicts = [status.of_sum(sums[key].stream, allowed) for key in decided]
    clear = not (heard.sums or window.named or heard.busy_channels) or (
        window.spectrum and not heard.busy_channels
    )
    chances, lines = [1.0], []
    for key in decided:
        chances = convolved(chances, sums[key].count_chances(allowed))
    if not (decided or clear):
        verdicts = [status.of_source(x) for each in by_name.values() for x in each.listed()]
        if not listing.names and (heard.sums or window.named):
            sizes = [len(x.sensors) for x in (*heard.sums.values(), *window.named.values())]
            verdicts, chances = [status.too_few(max(sizes), bool(heard.sums))], []
        elif len(verdicts) < len(listing.names) or any(each[0] is Status.OK for each in verdicts):
            verdicts = []  # a doubt about some names is only a note
    for key in heard.sums.keys() - set(decided) if chances else ():
        who = "the anonymous power" if key is None else f"channel {quoted(key)}"
        lines += [f"{who} is heard by too few sensors: {len(heard.sums[key].sensors)}"] * (
            key in sums and not sums[key].solved
        )
    sources = [
        x
        for each in (*(sums[key].stream for key in decided), *by_name.values())
        for x in each.listed()
    ]
    alpha, attenuation, shadowing_db = status.path_loss(site, sources) if chances else [None] * 3
    routes = {key: sums[key].stream for key in decided} | packets
    return Report(
        window.start_s,
        window.end_s,
        *next((each for each in verdicts if each[0] is not Status.OK), (Status.OK, None)),
        notes=notes.bounded(
            notes.of_sensors(window, sensors, faults)
            + site_notes * bool(listing.transmitters)
            + notes.of_sums([sums[key].stream for key in decided], heard.channels_left_out)
            + sorted(lines)
            + notes.of_names(carried.names, window)
        ),
        transmitters=tuple(listing.transmitters),
        count_probability=dict(enumerate(chances, start=len(listing.names))),
        alpha=alpha,
        attenuation_db_per_km=attenuation,
        shadowing_db=shadowing_db,
        sensors=sensors,
        sensors_used=sum(x.residual_db is not None and x.health not in _UNUSED for x in sensors),
        warm=heard.warm,
        next_id=carried.ids.next_number,
        undecided=tuple(listing.undecided),
        bounds_m=site.bounds_m,
        channels=len(window.spectrum.channels) if window.spectrum else 0,
        busy_channels=len(heard.busy_channels),
        samples_m=listing.samples_m,
        routes={
            key: each.sensors.route() for key, each in routes.items() if each.sensors.has_route()
        },
    )


_UNUSED = Health.OUTLIER, Health.STUCK
