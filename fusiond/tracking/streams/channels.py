"""Follows the channels that are busy, each by itself, and lets the others sleep."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusiond import limits
from fusiond.tracking.channels.edges import Raggedness
from fusiond.tracking.channels.watch import Busy, Known, Watch
from fusiond.tracking.follow.tracks import Ids
from fusiond.tracking.streams.asking import Surroundings
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.stream import Outcome
from fusiond.tracking.streams.summed import Summed
from fusiond.windows.window import Spectrum


class Followed(NamedTuple):
    outcomes: dict[str, Outcome]  # of those that were heard in this window
    findings: dict[str, list[Finding] | None]  # of all that are awake. None: nothing holds
    left_out: int  # so many have risen, and are past the limit


@dataclass(slots=True)
class Channels:
    watch: Watch = field(default_factory=Watch)
    raggedness: Raggedness = field(default_factory=Raggedness)
    by_name: dict[str, Summed] = field(default_factory=dict)  # awake, or with someone to recognise

    def follow(self, around: Surroundings, spectrum: Spectrum | None, ids: Ids) -> Followed:
        if not (spectrum or self.by_name):
            return Followed({}, {}, 0)
        area, longest_s = around.site.area, around.site.area.longest_silence_s
        awake = {name: each for name, each in sorted(self.by_name.items()) if each.awake}
        busy, outcomes, findings, left_out = {}, {}, dict[str, list[Finding] | None](), 0
        if spectrum:
            always = spectrum.channels if area.transmitters[0] else ()
            on_air = {name for name, each in awake.items() if each.on_air}
            remembered = {name for name, each in self.by_name.items() if each.tracks.tracks}
            known = Known([*awake, *always], on_air, remembered)
            busy = self.watch.hear(around.time_s, spectrum, known, longest_s)
        for name, heard in busy.items():
            if name in area.references:
                continue
            if name not in awake and len(awake) >= limits.BUSY_CHANNELS_PER_AREA:
                left_out += 1
                continue
            summed = awake[name] = awake.get(name) or self._wake(name, heard)
            readings = summed.edges.sift(
                around.time_s, area.window_s, heard.readings, self.raggedness
            )
            if readings is None:
                findings[name] = summed.standing(around) or []
                continue
            here = around._replace(channel=name)
            outcomes[name], findings[name] = summed.follow(here, readings, ids)
            separator = summed.stream.separator
            if not (separator.catalogue.on() or separator.held_windows or summed.on_air):
                self.watch.take_as_quiet(name, around.time_s)
                summed.awake = heard.risen
        for name in sorted(awake.keys() - findings.keys()):
            findings[name] = awake[name].standing(around)
            if around.time_s - (awake[name].stream.separator.heard_s or 0.0) > longest_s:
                awake[name].awake = False
        self._forget()
        return Followed(outcomes, dict(sorted(findings.items())), left_out)

    def _wake(self, name: str, heard: Busy) -> Summed:
        summed = self.by_name.setdefault(name, Summed())
        summed.awake = True
        if heard.quiet_s is not None:
            summed.stream.separator.wake(heard.quiet_s, heard.jitter_db)
            summed.edges.wake(heard.quiet_s, heard.readings)
        return summed

    def _forget(self) -> None:
        asleep = [name for name, each in self.by_name.items() if not each.awake]
        asleep.sort(key=lambda name: (-(self.by_name[name].stream.located_s or 0.0), name))
        for rank, name in enumerate(asleep):
            if rank >= limits.REMEMBERED_CHANNELS_PER_AREA or not self.by_name[name].tracks.tracks:
                del self.by_name[name]
