"""The messages by which Home Assistant discovers entities, and those with their states."""

import hashlib
import re
import unicodedata
from typing import Any, NamedTuple

from fusiond.config.site import Area
from fusiond.site.structure import storey_name
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.version import __version__

NODE = "fusiond"  # the level of a discovery topic that tells our entities from others'
Message = dict[str, Any]


class Device(NamedTuple):
    """An area, or a name in it."""

    area: str
    name: str | None = None

    @property
    def id(self) -> str:
        """Of the characters that a discovery topic allows, and another for every name."""
        words = "_".join(filter(None, self))
        plain = unicodedata.normalize("NFKD", words).encode("ascii", "ignore").decode().lower()
        digest = hashlib.sha256(f"{self.area}/{self.name or ''}".encode()).hexdigest()[:8]
        return f"{re.sub('[^a-z0-9]+', '_', plain)[:60].strip('_')}_{digest}"

    @property
    def state_topic(self) -> str:
        return f"fusiond/{self.area}/home-assistant/{self.id}"


def configs(device: Device, title: str, prefix: str, status_topic: str) -> dict[str, Message]:
    """By topic."""
    entities = _of_name() if device.name else _of_area()
    about = {
        "identifiers": [f"fusiond_{device.id}"],
        "name": title,
        "manufacturer": "fusiond",
        "model": "transmitter" if device.name else "area",
    }
    return {
        f"{prefix}/{component}/{NODE}/{device.id}_{key}/config": {
            **settings,
            "unique_id": f"fusiond_{device.id}_{key}",
            "state_topic": device.state_topic,
            # A state is cleared with an empty message, which may come before its entity has gone.
            "value_template": f"{{{{ value_json.{key} if value_json is defined else None }}}}",
            "availability_topic": status_topic,
            "device": about,
            "origin": {"name": "fusiond", "sw_version": __version__},
        }
        for key, (component, settings) in entities.items()
    }


def _of_name() -> dict[str, tuple[str, Message]]:
    distance = {
        "device_class": "distance",
        "unit_of_measurement": "m",
        "state_class": "measurement",
    }
    return {
        "presence": ("device_tracker", {"name": None, "source_type": "bluetooth_le"}),
        "zone": ("sensor", {"name": "Zone", "icon": "mdi:floor-plan"}),
        "storey": ("sensor", {"name": "Storey", "icon": "mdi:stairs"}),
        "error_m": ("sensor", {"name": "Error", "suggested_display_precision": 1, **distance}),
    }


def _of_area() -> dict[str, tuple[str, Message]]:
    statuses = {"device_class": "enum", "options": [each.value for each in Status]}
    return {
        "count": ("sensor", {"name": "Count", "state_class": "measurement", "icon": "mdi:counter"}),
        "status": ("sensor", {"name": "Status", **statuses}),
    }


def state_of_name(area: Area, found: Transmitter | None) -> Message:
    if found is None:
        return {"presence": "not_home", "zone": None, "storey": None, "error_m": None}
    return {
        "presence": "home",
        "zone": found.zone,
        "storey": storey_name(area, found.z_m),
        "error_m": round(found.ellipse.major_m, 1),
    }


def state_of_area(report: Report) -> Message:
    return {"count": len(report.transmitters), "status": report.status.value}
