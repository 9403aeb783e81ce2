"""The decoders that an area's site file asks for."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from fusiond.config.section import Document, Section
from fusiond.config.site import Area, InputSource
from fusiond.formats.sources.any_json import AnyJsonDecoder
from fusiond.formats.sources.chirpstack import ChirpstackDecoder
from fusiond.formats.sources.decoder import Decoder
from fusiond.formats.sources.espresense import EspresenseDecoder
from fusiond.formats.sources.foreign import ForeignDecoder
from fusiond.formats.sources.native import NativeDecoder
from fusiond.formats.sources.openmqttgateway import OpenMqttGatewayDecoder
from fusiond.formats.sources.rtl_433 import Rtl433Decoder
from fusiond.formats.sources.things_stack import ThingsStackDecoder
from fusiond.formats.sources.topics import TopicPattern
from fusiond.text import quoted

FORMATS: dict[str, type[ForeignDecoder]] = {
    "rtl_433": Rtl433Decoder,
    "espresense": EspresenseDecoder,
    "openmqttgateway": OpenMqttGatewayDecoder,
    "chirpstack": ChirpstackDecoder,
    "things_stack": ThingsStackDecoder,
    "json": AnyJsonDecoder,
}


def decoders_for(area: Area) -> list[Decoder]:
    """The native decoder, then one for each source. Raises InputError for a bad source."""
    decoders: list[Decoder] = [NativeDecoder(area.name)]
    for number, source in enumerate(area.sources, start=1):
        options = _options(area, source, number)
        if source.format.lower() not in FORMATS:
            known = ", ".join(FORMATS)
            raise options.error("format", f"unknown format {quoted(source.format)}; known: {known}")
        decoder = FORMATS[source.format.lower()](options, area.sensors)
        own_topics = (f"fusiond/{area.name}/estimate", decoders[0].topic_filter)
        if any(decoder.pattern.overlaps(_own(each)) for each in own_topics):
            raise options.error("topic", "this also matches fusiond's own topics; narrow it")
        decoders.append(decoder)
    return decoders


def _own(topic_filter: str) -> TopicPattern:
    """An area's name may hold braces, which a pattern may not."""
    return TopicPattern(topic_filter.replace("{", "(").replace("}", ")"))


def sensors_by_filter(areas: Iterable[Area]) -> dict[str, frozenset[str]]:
    """For each source's topic, the sensors of all areas that listen there, in lower case."""
    sensors, patterns = defaultdict[str, set[str]](set), dict[str, TopicPattern]()
    for area in areas:
        for decoder in decoders_for(area) if area.sources else ():
            if isinstance(decoder, ForeignDecoder):
                patterns[decoder.topic_filter] = decoder.pattern
                sensors[decoder.topic_filter].update(map(str.casefold, area.sensors))
    return {
        key: frozenset().union(
            *(sensors[x] for x, other in patterns.items() if other.overlaps(mine))
        )
        for key, mine in patterns.items()
    }


def _options(area: Area, source: InputSource, number: int) -> Section:
    """The file's text is gone by now, so an error gives the source's number for its line."""
    values = {**source.options} | ({} if source.topic is None else {"topic": source.topic})
    return Section(
        Document(Path(f"source {number}"), "", []), ("areas", area.name, "sources"), values
    )
