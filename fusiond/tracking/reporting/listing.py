"""The transmitters that an area lists in a window, and how many there are likely to be."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from fusiond.config.site import Area
from fusiond.estimator.links.problem import Links
from fusiond.tracking.follow import counts
from fusiond.tracking.report import Transmitter
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.streams import names
from fusiond.tracking.streams.finding import Finding

# The sums of power of which a window tells, by channel.
Decided = Mapping[str | None, list[Finding]]


class Listing(NamedTuple):
    transmitters: tuple[Transmitter, ...]  # the anonymous ones, and then the names
    undecided: tuple[Transmitter, ...]
    links: dict[str, Links]  # by id
    names: dict[str, Finding]


def listed(carried: Carried, area: Area, time_s: float, decided: Collection[str | None]) -> Listing:
    located, sums = names.located(carried.names, area, time_s), carried.sums()
    transmitters, links = [], {}
    for channel in decided:
        if summed := sums.get(channel):
            unheard_s = time_s - (summed.stream.separator.heard_s or time_s)
            lead_s = summed.edges.lead_s(time_s, area.window_s)
            for track in summed.tracks.listed(located, carried.ids):
                transmitters.append(
                    track.fix.as_transmitter(
                        track.id, track.stay.zone, channel, unheard_s=unheard_s, lead_s=lead_s
                    )
                )
                if track.fix.links:
                    links[track.id] = track.fix.links
    for key, finding in located.items():
        transmitters.append(carried.names[key].as_transmitter(key, time_s, carried.span_m))
        if own := finding.fixes[0].links:
            links[key] = own
    undecided = [
        track.fix.as_transmitter(track.id, track.stay.zone, channel)
        for channel, summed in sums.items()
        if summed.awake and channel not in decided
        for track in summed.tracks.tracks
        if track.listed
    ]
    return Listing(tuple(transmitters), tuple(undecided), links, located)


def floor_doubts(carried: Carried, decided: Decided) -> list[float]:
    """For each sum, the chance that what was taken for its floors holds a transmitter."""
    sums = carried.sums()
    return [sums[key].stream.floor_doubt if key in sums else 0.0 for key in decided]


def anonymous_chances(area: Area, decided: Decided, doubts: list[float]) -> list[float]:
    """By count from 0, over all channels."""
    chances = []
    for findings, doubt in zip(decided.values(), doubts, strict=True):
        parts = [each.count_probability for each in findings]
        parts.append(counts.some(doubt, area.transmitters[1]))
        chances.append(counts.summed(parts, area.transmitters))
    return counts.of_all(chances)


def is_crowded(area: Area, decided: Decided) -> bool:
    """Whether the signatures of some sum hold as many transmitters as are allowed, between them."""
    fewest, most = area.transmitters
    for findings in decided.values():
        sizes = [len(each.fixes) for each in findings if each.fixes]
        if len(sizes) > 1 and fewest < most == sum(sizes):
            return True
    return False
