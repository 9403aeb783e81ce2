"""Follows the channels that are busy, each by itself, and lets the others sleep."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fusiond import limits
from fusiond.site.site import SiteModel
from fusiond.tracking.channels.edges import Raggedness
from fusiond.tracking.channels.watch import Busy, Known, Watch
from fusiond.tracking.summed import Summed
from fusiond.windows.window import Readings, Spectrum


class Followed(NamedTuple):
    heard: dict[str, Readings]  # in this window
    awake: list[str]
    left_out: int  # so many have risen, and are past the limit


@dataclass(slots=True)
class Channels:
    watch: Watch = field(default_factory=Watch)
    raggedness: Raggedness = field(default_factory=Raggedness)
    by_name: dict[str, Summed] = field(default_factory=dict)  # awake, or with someone to recognise

    def follow(self, site: SiteModel, spectrum: Spectrum | None) -> Followed:
        if not (spectrum or self.by_name):
            return Followed({}, [], 0)
        area, time_s, longest_s = site.area, site.time_s, site.area.longest_silence_s
        awake = {name: each for name, each in sorted(self.by_name.items()) if each.awake}
        busy, followed, left_out = {}, {}, 0
        if spectrum:
            always = spectrum.channels if area.transmitters[0] else ()
            on_air = {name for name, each in awake.items() if each.tracks()}
            remembered = {name for name, each in self.by_name.items() if _remembers(each)}
            known = Known([*awake, *always], on_air, remembered)
            busy = self.watch.hear(time_s, spectrum, known, longest_s)
        for name, heard in busy.items():
            if name in area.references:
                continue
            if name not in awake and len(awake) >= limits.BUSY_CHANNELS_PER_AREA:
                left_out += 1
                continue
            summed = awake[name] = awake.get(name) or self._wake(name, heard)
            if readings := summed.edges.sift(
                time_s, area.window_s, heard.readings, self.raggedness
            ):
                summed.follow(site, readings)
                followed[name] = readings
                if not any(each.on for each in summed.stream.hypotheses):
                    self.watch.take_as_quiet(name, time_s)
                    summed.awake = heard.risen
        for name in awake.keys() - busy.keys():
            if time_s - (awake[name].stream.heard_s or 0.0) > longest_s:
                awake[name].awake = False
        self._forget()
        return Followed(followed, sorted(awake.keys() & self.by_name.keys()), left_out)

    def _wake(self, name: str, heard: Busy) -> Summed:
        summed = self.by_name.setdefault(name, Summed())
        summed.awake = True
        if heard.quiet_s is not None:
            summed.stream.wake(heard.quiet_s, heard.jitter_db)
            summed.edges.wake(heard.quiet_s, heard.readings)
            summed.solved = True
        return summed

    def _forget(self) -> None:
        asleep = [name for name, each in self.by_name.items() if not each.awake]
        asleep.sort(key=lambda name: (-(self.by_name[name].stream.heard_s or 0.0), name))
        for rank, name in enumerate(asleep):
            if rank >= limits.REMEMBERED_CHANNELS_PER_AREA or not _remembers(self.by_name[name]):
                del self.by_name[name]


def _remembers(summed: Summed) -> bool:
    return bool(summed.stream.awaited + summed.stream.dormant) or any(
        x.windows for x in summed.stream.sources.values()
    )
