"""Reads and checks a site file."""

import itertools
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fusiond import limits
from fusiond.config.endpoints import read_broker, read_discovery, read_http
from fusiond.config.section import Document, Section
from fusiond.config.sensors import HEIGHTS_M, read_floor_dbm, read_layout, read_references
from fusiond.config.site import METHODS, Area, FloorPlan, InputSource, Range, Retention, Site
from fusiond.config.zones import read_storey, read_zones
from fusiond.errors import InputError
from fusiond.text import NOT_UTF8, as_name, as_windows_1252, encoding_of, quoted

_AREA_KEYS = (
    *("sensors", "sources", "accept_unlisted", "origin", "bounds", "floor_plan"),
    *("window_s", "wait_s", "name_expiry_s", "method", "calibration"),
    *("transmitters", "transmitter_z", "power_dbm", "alpha", "attenuation_db_per_km"),
    *("shadowing_db", "noise_floor_dbm", "storeys", "references", "zones"),
)
_LOWEST_STOREY_M = 1.5


def load_site(path: Path | str) -> Site:
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(limits.SITE_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > limits.SITE_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.SITE_FILE_BYTES} bytes")
    decoded = content.decode(*encoding_of(content))
    text = as_windows_1252(decoded)
    site = parse_site(text, path)
    return (
        site if text == decoded else replace(site, warnings=(f"{path}: {NOT_UTF8}", *site.warnings))
    )


def parse_site(text: str, path: Path) -> Site:
    """`path` names the file in messages, and anchors the paths in it."""
    document = Document(path, re.sub("\r\n?", "\n", text), [])
    top = Section(document, (), _parse_toml(document))
    top.allow_only(("state_dir", "mqtt", "http", "history", "home_assistant", "areas"))
    areas = top.section("areas")
    if not areas.values:
        raise top.error(None, "no area; add [areas.NAME.sensors], or start from `fusiond init`")
    read = [_read_area(key, areas.section(key)) for key in areas.values]
    if len({area.name for area in read}) < len(read):
        raise areas.error(None, "two areas have the same name")
    return Site(
        areas={area.name: area for area in read},
        broker=read_broker(top.section("mqtt")),
        http=read_http(top.section("http")),
        state_dir=top.path("state_dir"),
        history=_read_retention(top),
        home_assistant=read_discovery(top.section("home_assistant"))
        if "home_assistant" in top
        else None,
        warnings=tuple(document.warnings),
    )


def select_areas(site: Site, names: Sequence[str]) -> dict[str, Area]:
    """The areas with these names, or all of them if there are no names."""
    for name in names:
        if name not in site.areas:
            known = ", ".join(list(site.areas)[:20])
            raise InputError(f"the site file has no area {quoted(name)}; it has {known}")
    return {name: site.areas[name] for name in names or site.areas}


def _parse_toml(document: Document) -> dict[str, object]:
    try:
        return tomllib.loads(document.text)
    except RecursionError:
        raise InputError(f"{document.path}: nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = document.text.split("\n")[int(found[1]) - 1] if found else ""
        hint = ""
        if re.search("[\u2018\u2019\u201c\u201d\u2212\u2013\u00a0]", line):
            hint = "; replace its typographic quotes, dashes or spaces with plain ones"
        elif re.search(r"= *-?\d+,\d", line):
            hint = "; write decimals with a point"
        raise InputError(f"{document.path}: not valid TOML: {error}{hint}") from None


def _read_area(key: str, section: Section) -> Area:
    name = as_name(key)
    if name is None or set(name) & set("/+#"):
        raise section.error(
            None,
            f"an area's name is a topic level: 1 to {limits.NAME_CHARS} printable characters, "
            "without /, + or #",
        )
    section.allow_only(_AREA_KEYS)
    sensors, origin = read_layout(section)
    area = Area(name, sensors, origin=origin, accept_unlisted=section.flag("accept_unlisted"))
    if not sensors and not area.accept_unlisted:
        raise section.error(None, "no sensors; list them, or set accept_unlisted = true")
    if len(sensors) < 3 and not area.accept_unlisted:
        section.warn("sensors", "fewer than 3 sensors give only a rough place, unless they move")
    fewest, most = section.range("transmitters", (0, limits.MOST_TRANSMITTERS), area.transmitters)
    if fewest % 1 or most % 1 or most < 1:
        raise section.error("transmitters", "expected whole numbers, the highest at least 1")
    method = section.text("method", area.method)
    if method not in METHODS:
        raise section.error("method", f"expected {' or '.join(METHODS)}, not {quoted(method)}")
    area = replace(
        area,
        window_s=round(section.number("window_s", (0.001, 86_400), area.window_s), 6),
        wait_s=section.number("wait_s", (0, 3600), area.wait_s),
        name_expiry_s=section.number("name_expiry_s", (0.001, 1e8), area.name_expiry_s),
        bounds=section.bounds("bounds"),
        transmitters=(int(fewest), int(most)),
        transmitter_z_m=section.number("transmitter_z", HEIGHTS_M, area.transmitter_z_m),
        storeys=_read_storeys(section),
        power_dbm=_read_power_dbm(section),
        alpha=section.range("alpha", (0.1, 10), area.alpha),
        attenuation_db_per_km=section.range(
            "attenuation_db_per_km", (0, 10_000), area.attenuation_db_per_km
        ),
        shadowing_db=section.number("shadowing_db", (0, 30), None),
        noise_floor_dbm=read_floor_dbm(section),
        method=method,
        calibration=section.path("calibration"),
        sources=tuple(_read_source(source) for source in section.sections("sources")),
    )
    return replace(
        area,
        floor_plans=_read_floor_plans(section, area),
        references=read_references(section, area),
        zones=read_zones(section, area),
    )


def _read_retention(top: Section) -> Retention:
    section, usual = top.section("history"), Retention()
    section.allow_only(("days", "megabytes"))
    return Retention(
        section.number("days", (0, 36_600), usual.days),
        section.number("megabytes", (1, 1e6), usual.megabytes),
    )


def _read_storeys(area: Section) -> dict[str, float]:
    section, floors_m = area.section("storeys"), dict[str, float]()
    if len(section.values) > limits.STOREYS_PER_AREA:
        raise section.error(None, f"more than the limit of {limits.STOREYS_PER_AREA} storeys")
    for key in section.values:
        name, floor_m = as_name(key), section.required_number(key, HEIGHTS_M)
        if name is None or name in floors_m:
            raise section.error(key, "each storey needs a printable name of its own")
        if floor_m in floors_m.values():
            raise section.error(key, f"another storey has its floor at {floor_m:g} too")
        floors_m[name] = floor_m
    floors_m = dict(sorted(floors_m.items(), key=lambda item: item[1]))
    lowest_m = min((b - a for a, b in itertools.pairwise(floors_m.values())), default=math.inf)
    if lowest_m < _LOWEST_STOREY_M:
        section.warn(None, f"floors {lowest_m:g} m apart; give each one's z, not its number")
    if area.number("transmitter_z", HEIGHTS_M, 0.0) >= lowest_m:
        area.warn("transmitter_z", "with storeys, this counts from each storey's floor")
    return floors_m


def _read_power_dbm(area: Section) -> Range | None:
    power_dbm = area.range("power_dbm", (-300, 200), None)
    if power_dbm is not None and 0 < power_dbm[0] < 1 and power_dbm[1] <= 10:
        area.warn("power_dbm", "this looks like watts; 1 W is 30 dBm")
    return power_dbm


def _read_source(section: Section) -> InputSource:
    name = section.text("format", None)
    if name is None:
        raise section.error(None, "format is missing")
    options = {k: v for k, v in section.values.items() if k not in ("format", "topic")}
    return InputSource(name, section.text("topic", None), options)


def _read_floor_plans(section: Section, area: Area) -> tuple[FloorPlan, ...]:
    plans = tuple(_read_floor_plan(each, area) for each in section.sections("floor_plan"))
    if len({plan.storey for plan in plans}) < len(plans):
        raise section.error("floor_plan", "each plan needs a storey of its own")
    return plans


def _read_floor_plan(section: Section, area: Area) -> FloorPlan:
    section.allow_only(("image", "bounds", "storey"))
    image, bounds = section.path("image"), section.bounds("bounds")
    if image is None or bounds is None:
        raise section.error(None, "needs an image and its bounds")
    if not image.is_file():
        section.warn("image", f"{image} does not exist")
    return FloorPlan(image, bounds, read_storey(section, area))
