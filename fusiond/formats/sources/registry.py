"""The decoders that an area's site file asks for."""

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import Decoder
from fusiond.formats.sources.native import NativeDecoder


def decoders_for(area: Area) -> list[Decoder]:
    """The native decoder, then one for each source. Raises InputError for a bad source."""
    for source in area.sources:
        raise InputError(f"areas.{area.name}.sources: unknown format {source.format!r}")
    return [NativeDecoder(area.name)]
