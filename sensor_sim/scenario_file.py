"""Reads a scenario from a built-in's name, a TOML file, or a mapping of the same shape."""

import math
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from sensor_sim.scenario import (
    Antenna,
    Area,
    Channel,
    Delivery,
    Receivers,
    Route,
    Scenario,
    Sensor,
    Spectrum,
    Transmitter,
)
from sensor_sim.table import LARGEST, ScenarioError, Table

VERSION = 1
BUILT_IN = {
    file.name.removesuffix(".toml"): file
    for file in sorted((resources.files("sensor_sim") / "scenarios").iterdir(), key=str)
}

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def scenario_text(source: str | os.PathLike[str]) -> str:
    try:
        content = (BUILT_IN.get(str(source)) or Path(source)).read_bytes()
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except FileNotFoundError:
        raise ScenarioError(
            f"{source} is neither a file nor a built-in scenario ({', '.join(BUILT_IN)})"
        ) from None
    except OSError as error:
        raise ScenarioError(f"{source}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ScenarioError(f"{source}: save it as UTF-8") from None


def load_scenario(source: ScenarioSource) -> Scenario:
    if isinstance(source, Mapping):
        return _scenario(Table(source, ""))
    text = scenario_text(source)
    try:
        return _scenario(Table(tomllib.loads(text), ""))
    except (tomllib.TOMLDecodeError, ScenarioError) as error:
        raise ScenarioError(f"{source}: {error}") from None


def _scenario(table: Table) -> Scenario:
    if table.number("version", VERSION) > VERSION:
        raise table.error("version", f"is newer than {VERSION}, the last that this program reads")
    scenario = Scenario(
        window_s=table.number("window_s", 1.0, least=0.001),
        duration_s=table.number("duration_s", None, least=0),
        areas=tuple(
            copy for name, area in table.named_tables("areas") for copy in _areas(name, area)
        ),
    )
    table.refuse_unknown_keys()
    names = [area.name for area in scenario.areas]
    if not names:
        raise table.error("areas", "is empty: add a table such as [areas.yard]")
    if len(set(names)) < len(names):
        raise table.error("areas", "has a name that is also the name of another area's copy")
    return scenario


def _numbered(prefix: str, count: int) -> list[str]:
    digits = max(2, len(str(count)))
    return [f"{prefix}{number:0{digits}}" for number in range(1, count + 1)]


def _areas(name: str, table: Table) -> Iterator[Area]:
    bounds = table.numbers("bounds", 4) or (-1000.0, -1000.0, 1000.0, 1000.0)
    if bounds[0] >= bounds[2] or bounds[1] >= bounds[3]:
        raise table.error("bounds", "must be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
    layout = table.get("layout", "uniform")
    if layout not in ("uniform", "grid"):
        raise table.error("layout", 'must be "uniform" or "grid"')
    transmitters = tuple(_transmitter(*entry) for entry in table.named_tables("transmitters"))
    area = Area(
        name=name,
        bounds=bounds,
        origin=_origin(table.table("origin")),
        layout=layout,
        sensors=_sensors(table),
        transmitters=transmitters,
        spectrum=_spectrum(table, transmitters),
        channel=_channel(table),
        receivers=Receivers(
            samples_per_window=table.count("samples_per_window", 1, 1, 10_000),
            gain_spread_db=table.number("gain_spread_db", 0.0, 0, 100),
            gain_drift=tuple(sorted(table.pairs("gain_drift"))),
            floor_spread_db=table.number("floor_spread_db", 0.0, 0, 100),
            floor_swing_db=table.number("floor_swing_db", 0.0, 0, 100),
            floor_period_s=table.number("floor_period_s", 600.0, least=0.001),
            send_floor=table.flag("send_floor"),
            jitter_db=table.number("jitter_db", 0.0, 0, 100),
            decimals=table.count("decimals", 0, 0, 15)
            if table.get("decimals") is not None
            else None,
        ),
        delivery=Delivery(
            lost=table.number("lost", 0.0, 0, 1),
            late=table.number("late", 0.0, 0, 1),
            late_by_s=table.number("late_by_s", 2.0, least=0),
            duplicated=table.number("duplicated", 0.0, 0, 1),
        ),
        site=table.table("site").values,
    )
    copies = table.count("copies", 1, 1, 100_000)
    table.refuse_unknown_keys()
    if not area.sensors:
        raise table.error("sensors", "is empty: list some, or set sensor_count")
    for copy_name in _numbered(f"{name}-", copies) if copies > 1 else [name]:
        yield replace(area, name=copy_name)


def _spectrum(table: Table, transmitters: tuple[Transmitter, ...]) -> Spectrum:
    listed = table.get("channels", [])
    if not isinstance(listed, list | tuple) or not all(x and isinstance(x, str) for x in listed):
        raise table.error("channels", "must be a list of names")
    channels = tuple(dict.fromkeys([*listed, *(x.channel for x in transmitters if x.channel)]))
    scan = table.count("scan", 1, 1, 100_000) if table.get("scan") is not None else len(channels)
    return Spectrum(channels, table.number("spill_db", math.inf, least=0), min(scan, len(channels)))


def _origin(table: Table) -> dict[str, float] | None:
    lat, lon = table.number("lat", None, -90, 90), table.number("lon", None, -180, 180)
    table.refuse_unknown_keys()
    if lat is None and lon is None:
        return None
    if lat is None or lon is None:
        raise table.error("lat", "and lon go together")
    return {"lat": lat, "lon": lon}


def _channel(table: Table) -> Channel:
    rain, storeys = table.pairs("rain"), table.table("storeys")
    if list(rain) != sorted(rain):
        raise table.error("rain", "must be [seconds, dB per km] pairs in order of time")
    return Channel(
        alpha=table.number("alpha", 3.0, 0, 10),
        attenuation_db_per_km=table.number("attenuation_db_per_km", 0.0, least=0),
        rain=rain,
        shadowing_db=table.number("shadowing_db", 0.0, 0, 100),
        fixed_shadowing_db=table.number("fixed_shadowing_db", 0.0, 0, 100),
        correlation_m=table.number("correlation_m", 50.0, least=0.001),
        rician_k=table.number("rician_k", None, least=0),
        noise_floor_dbm=table.number("noise_floor_dbm", None),
        blocked=table.number("blocked", 0.0, 0, 0.999),
        blocked_db=table.number("blocked_db", 15.0, 0, 300),
        storeys={name: storeys.number(name, 0.0) for name in storeys.values},
        slab_db=table.number("slab_db", 15.0, 0, 300),
        ripple_db=table.number("ripple_db", 0.0, 0, 100),
    )


def _antenna(owner: Table) -> Antenna | None:
    if owner.get("antenna") is None:
        return None
    table = owner.table("antenna")
    antenna = Antenna(
        table.number("bearing_deg", 0.0),
        table.number("beamwidth_deg", 60.0, 1, 360),
        table.number("front_to_back_db", 20.0, 0, 100),
        table.number("turn_deg_s", 0.0),
        table.count("sectors", 1, 1, 64),
    )
    table.refuse_unknown_keys()
    return antenna


def _route(table: Table) -> Route:
    x_m, y_m, path = table.number("x", None), table.number("y", None), table.pairs("path")
    if (x_m is None) != (y_m is None):
        raise table.error("x", "and y go together")
    if path and x_m is not None:
        raise table.error("path", "takes the place of x and y: give one or the other")
    if path and len(set(path)) < 2:
        raise table.error("path", "needs two different points or more")
    points = path if x_m is None or y_m is None else ((x_m, y_m),)
    return Route(points, table.number("speed_m_s", 1.4, least=0), table.number("z", 0.0))


def _sensors(area: Table) -> tuple[Sensor, ...]:
    anywhere = Route(points=(), speed_m_s=0.0, z_m=0.0)
    names = _numbered("s", area.count("sensor_count", 0, 0, 100_000))
    antenna = _antenna(area)
    sensors = {name: Sensor(name, anywhere, antenna=antenna) for name in names}
    for name, table in area.named_tables("sensors"):
        sensors[name] = Sensor(
            name=name,
            route=_route(table),
            gain_db=table.number("gain_db", 0.0),
            noise_floor_dbm=table.number("noise_floor_dbm", None),
            saturation_dbm=table.number("saturation_dbm", math.inf),
            clock_offset_s=table.number("clock_offset_s", 0.0),
            offset_db=table.number("offset_db", 0.0),
            stuck_dbm=table.number("stuck_dbm", None),
            fault_start_s=table.number("fault_start_s", 0.0),
            floor_steps=table.pairs("floor_steps"),
            stop_s=table.number("stop_s", math.inf),
            antenna=_antenna(table) or antenna,
        )
        table.refuse_unknown_keys()
    return tuple(sensors.values())


def _transmitter(name: str, table: Table) -> Transmitter:
    if isinstance(table.get("power_dbm"), list | tuple):
        power_dbm = table.numbers("power_dbm", 2) or ()
    else:
        power_dbm = (table.number("power_dbm", 30.0),) * 2
    if not -300 <= power_dbm[0] <= power_dbm[1] <= 300:
        raise table.error("power_dbm", "must be a level or [lowest, highest], within ±300")
    on_s, sent = table.number("on_s", None, least=0.001), table.get("named")
    reference, channel = table.flag("reference"), table.get("channel")
    if channel is not None and not (channel and isinstance(channel, str)):
        raise table.error("channel", "must be a name in quotes")
    named = bool(sent) if isinstance(sent, str) else table.flag("named")
    named |= reference and not channel
    transmitter = Transmitter(
        name=name,
        route=_route(table),
        power_dbm=power_dbm,
        reference=reference,
        sent_name=sent if isinstance(sent, str) and sent else name if named else None,
        channel=None if named else channel,
        start_s=table.number("start_s", 0.0),
        stop_s=table.number("stop_s", math.inf),
        on_s=on_s or LARGEST,
        off_s=table.number("off_s", on_s or 0.0, least=0),
        schedule=table.pairs("schedule"),
    )
    table.refuse_unknown_keys()
    if any(start_s >= stop_s for start_s, stop_s in transmitter.schedule):
        raise table.error("schedule", "must be [start, stop] pairs of seconds, with start < stop")
    if on_s is None and transmitter.off_s:
        raise table.error("off_s", "needs on_s beside it")
    return transmitter
