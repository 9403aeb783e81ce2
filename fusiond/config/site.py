"""What a site file says, checked and in metres. A range whose ends are equal is a known value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fusiond.config.earth import Origin

Range = tuple[float, float]
Bounds = tuple[float, float, float, float]  # x0, y0, x1, y1 in metres
Ring = tuple[tuple[float, float], ...]  # corners in metres; the last joins the first
METHODS = ("auto", "grid")
NODE_BEACON = "node:"  # before its room, in the name of an ESPresense node's own beacon

HELD_INTERVALS = 3.5  # for which a reading stands, so that two packets in a row may be lost


@dataclass(frozen=True, slots=True)
class Antenna:
    bearing_deg: float | None  # clockwise from north; None: it turns, and its samples say where to
    beamwidth_deg: float = 60.0  # the full width at half power
    front_to_back_db: float = 20.0


@dataclass(frozen=True, slots=True)
class Sensor:
    x_m: float
    y_m: float
    z_m: float = 0.0
    gain_db: float = 0.0  # how much too high it reads
    noise_floor_dbm: float | None = None  # as it reads it, gain included
    saturation_dbm: float | None = None  # as it reads it; a level this high is a lower bound
    antenna: Antenna | None = None  # None: it hears alike from all sides


@dataclass(frozen=True, slots=True)
class Reference:
    """A transmitter that stands at a known place."""

    x_m: float
    y_m: float
    z_m: float | None = None  # None: as high as other transmitters
    power_dbm: float | None = None


@dataclass(frozen=True, slots=True)
class InputSource:
    """Topics in another product's format. The format's decoder checks `options`."""

    format: str
    topic: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class FloorPlan:
    image: Path
    bounds: Bounds
    storey: str | None = None  # None: of all


@dataclass(frozen=True, slots=True)
class Zone:
    name: str
    rings: tuple[Ring, ...]  # one that lies within another is a hole
    storey: str | None = None  # None: on all


@dataclass(frozen=True, slots=True)
class Area:
    name: str
    sensors: Mapping[str, Sensor]
    window_s: float = 1.0
    wait_s: float = 0.5  # for stragglers, after a window's end
    bounds: Bounds | None = None  # None: the sensors' box and a margin
    transmitters: tuple[int, int] = (0, 4)
    transmitter_z_m: float | None = None  # above its storey's floor. None: a survey's, or else 0
    storeys: Mapping[str, float] = field(default_factory=dict)  # each floor's z, the lowest first
    power_dbm: Range | None = None  # None: wide
    alpha: Range = (1.0, 6.0)
    attenuation_db_per_km: Range = (0.0, 177.0)
    shadowing_db: float | None = None  # None: learned
    noise_floor_dbm: float | None = None  # None: learned
    method: str = "auto"
    calibration: Path | None = None
    accept_unlisted: bool = False
    name_expiry_s: float = 120.0  # two of OpenMQTTGateway's pauses between scans
    origin: Origin | None = None  # set whenever the area is tied to the earth
    sources: tuple[InputSource, ...] = ()
    floor_plans: tuple[FloorPlan, ...] = ()
    references: Mapping[str, Reference] = field(default_factory=dict)
    zones: tuple[Zone, ...] = ()

    @property
    def longest_silence_s(self) -> float:
        """After which nothing that was heard still holds."""
        return max(self.name_expiry_s, HELD_INTERVALS * self.window_s)


@dataclass(frozen=True, slots=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    keepalive_s: int = 10
    embedded: bool = False
    allow_anonymous: bool = False  # an embedded broker may then listen widely, with no password

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True, slots=True)
class Http:
    host: str = "127.0.0.1"
    port: int = 9469
    tiles: str | None = None  # a {z}/{x}/{y} URL of street tiles
    tiles_attribution: str = ""


@dataclass(frozen=True, slots=True)
class Retention:
    """How much history is kept."""

    days: float = 30.0  # 0: none is written
    megabytes: float = 200.0


@dataclass(frozen=True, slots=True)
class Discovery:
    """By Home Assistant."""

    discovery_prefix: str = "homeassistant"
    names: tuple[str, ...] = ()  # beside those that the sources list


@dataclass(frozen=True, slots=True)
class Site:
    areas: Mapping[str, Area]
    broker: Broker = Broker()
    http: Http = Http()
    state_dir: Path | None = None
    warnings: tuple[str, ...] = ()  # what looks like a mistake but may be meant
    history: Retention = Retention()
    home_assistant: Discovery | None = None
