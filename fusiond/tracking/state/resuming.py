"""Takes up the transmitters of a published report, where no stored state is as new."""

from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.follow.stay import Stay
from fusiond.tracking.locate.fix import Fix, Scene
from fusiond.tracking.report import Report
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.streams import names
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.summed import Summed


def resume(carried: Carried, site: SiteKnowledge, report: Report) -> None:
    anonymous = [each for each in (*report.transmitters, *report.undecided) if not each.named]
    carried.ids.skip((each.id for each in anonymous), report.next_id)
    if report.alpha is None and not anonymous:
        return
    time_s = carried.advance(site, report.start_s)
    channel = site.channel(time_s)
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
            name, fixes = names.hear(carried.names, each.id, time_s), [Fix.from_transmitter(each)]
            name.stream.start = Scene(fixes, *channel)
            name.finding, name.located_s = Finding(fixes, *channel, [0.0, 1.0]), time_s
            name.stay = Stay.resumed(each.zone)
    names.bound(carried.names)
