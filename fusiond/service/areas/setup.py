"""Loads all that a site file refers to, so that any mistake shows before anything runs."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fusiond.config.reader import select_areas
from fusiond.config.secrets import broker_password
from fusiond.config.shards import Shard
from fusiond.config.site import Area, Site
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import Decoder
from fusiond.formats.sources.registry import decoders_for, sensors_by_filter
from fusiond.service.broker.tls import tls_context
from fusiond.text import quoted

if TYPE_CHECKING:
    from fusiond.site.calibration import Calibration


class AreaSetup(NamedTuple):
    area: Area
    decoders: list[Decoder]
    calibration: "Calibration | None"
    calibration_digest: bytes  # tells a reload that the file has changed
    warnings: tuple[str, ...] = ()
    listeners: Mapping[str, frozenset[str]] = {}  # by topic filter: the sensors of all areas there

    def same_as(self, other: "AreaSetup") -> bool:
        return (self.area, self.calibration_digest) == (other.area, other.calibration_digest)


def set_up_areas(
    site: Site, path: Path, names: Sequence[str] = (), shard: Shard | None = None
) -> dict[str, AreaSetup]:
    """The areas with these names, or all of them. `path` is the site file's, for messages."""
    try:
        areas = select_areas(site, names).items()
        listeners = sensors_by_filter(site.areas.values())
        return {
            name: _set_up(area)._replace(listeners=listeners)
            for name, area in areas
            if shard is None or shard.owns(name)
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_credentials(site: Site) -> None:
    broker_password(site.broker)
    tls_context(site.broker)


def _set_up(area: Area) -> AreaSetup:
    decoders = decoders_for(area)
    if area.calibration is None:
        return AreaSetup(area, decoders, None, b"")
    from fusiond.calibration.file import load_calibration
    from fusiond.site.belonging import doubt_about_calibration

    calibration = load_calibration(area.calibration)
    digest = hashlib.sha256(area.calibration.read_bytes()).digest()
    if (doubt := doubt_about_calibration(area, calibration)) is None:
        return AreaSetup(area, decoders, calibration, digest)
    warning = (
        f"{area.calibration} seems to be the calibration of another site, made for area "
        f"{quoted(calibration.area)}: {doubt.reason}{'. It is not used' * doubt.useless}"
    )
    return AreaSetup(area, decoders, None if doubt.useless else calibration, digest, (warning,))
