"""Keeps Home Assistant's entities in step with the site file, and their states with the areas."""

import contextlib
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusiond import stored
from fusiond.config.site import Site
from fusiond.formats import discovery
from fusiond.formats.discovery import NODE, Device, Message
from fusiond.formats.estimate import to_json
from fusiond.formats.sources.foreign import ForeignDecoder
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.board import AreaView
from fusiond.service.broker.outbox import Outbox, Outgoing
from fusiond.service.broker.router import Subscription
from fusiond.service.logs import Throttle
from fusiond.service.storage.disk import Disk, replace_file
from fusiond.tracking.report import Status

VERSION = 1
# Home Assistant stores every change, so what changes in most windows is told seldom.
_RESTLESS, _RESTLESS_S = ("error_m", "status"), 30.0


class HomeAssistant:
    def __init__(self, outbox: Outbox, status_topic: str, path: Path | None, disk: Disk) -> None:
        """`path` is a file for what has been announced, since a broker may forget it."""
        self._outbox, self._status_topic, self._path, self._disk = outbox, status_topic, path, disk
        self._prefix: str | None = None
        self._setups: Mapping[str, AreaSetup] = {}
        self._elsewhere: set[str] = set()  # the areas that other instances run
        self._devices: dict[str, list[Device]] = {}  # by area
        self._configs: dict[str, Message] = {}  # by topic
        self._titles: dict[str, str] = {}  # by a device's id
        self._states: dict[Device, tuple[float, Message]] = {}
        self._throttle = Throttle()
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            content = json.loads(path.read_bytes()) if path else {}
            if content["version"] > VERSION:
                self._path = None
            else:
                self._titles = stored.load(dict[str, str], content["titles"])
                topics = stored.load(dict[str, str], content["state_topics"])
                self._configs = {key: {"state_topic": each} for key, each in topics.items()}

    def adopt(self, site: Site, setups: Mapping[str, AreaSetup]) -> None:
        """`setups` are those that run, whose decoders hear what products call the names."""
        settings, self._setups = site.home_assistant, setups
        self._prefix = settings.discovery_prefix if settings else None
        self._elsewhere = site.areas.keys() - setups.keys()
        self._devices = {
            area: [Device(area, name) for name in (None, *_listed(setup, settings.names))]
            for area, setup in setups.items()
            if settings
        }
        wanted = {each for devices in self._devices.values() for each in devices}
        self._states = {key: each for key, each in self._states.items() if key in wanted}
        self._announce()

    def routes(self) -> list[Subscription]:
        if self._prefix is None:
            return []
        return [
            Subscription(f"{self._prefix}/status", self._on_status, essential=False),
            Subscription(f"{self._prefix}/+/{NODE}/+/config", self._on_config, essential=False),
        ]

    def repeat(self) -> None:
        """For a broker or a Home Assistant that has started anew."""
        for topic, config in self._configs.items():
            self._send(topic, config)
        for device, (_, state) in self._states.items():
            self._send(device.state_topic, state)

    def show(self, view: AreaView) -> None:
        report, area = view.report, view.area
        if report is None or area.name not in self._devices:
            return
        found = {each.id.casefold(): each for each in report.transmitters if each.named}
        exact = {each.id: each for each in report.transmitters if each.named}
        for device in self._devices[area.name]:
            if device.name is None:
                self._tell(device, discovery.state_of_area(report))
            elif report.status is not Status.ERROR:
                transmitter = exact.get(device.name) or found.get(device.name.casefold())
                self._tell(device, discovery.state_of_name(area, transmitter))
                self._retitle(device, device.name)

    def _tell(self, device: Device, state: Message) -> None:
        now_s, (told_s, told) = time.monotonic(), self._states.get(device, (0.0, {}))
        changed = {key for key, value in state.items() if key not in told or told[key] != value}
        if changed.difference(_RESTLESS) or (changed and now_s - told_s >= _RESTLESS_S):
            self._states[device] = now_s, state
            self._send(device.state_topic, state)

    def _retitle(self, device: Device, name: str) -> None:
        for decoder in self._setups[device.area].decoders:
            title = isinstance(decoder, ForeignDecoder) and decoder.titles.get(name.casefold())
            if title and title != self._titles.get(device.id) and self._throttle.allows(device):
                self._titles[device.id] = title
                self._announce()

    def _announce(self) -> None:
        before, self._configs, titles = self._configs, {}, {}
        for device in (each for devices in self._devices.values() for each in devices):
            assert self._prefix
            if title := self._titles.get(device.id):
                titles[device.id] = title
            title = title or device.name or f"fusiond {device.area}"
            self._configs |= discovery.configs(device, title, self._prefix, self._status_topic)
        for topic in before.keys() - self._configs.keys():
            self._withdraw(topic, before[topic]["state_topic"])
        for topic, config in self._configs.items():
            if config != before.get(topic):
                self._send(topic, config)
        self._titles = titles
        if (path := self._path) and before != self._configs:
            topics = {topic: config["state_topic"] for topic, config in self._configs.items()}
            text = json.dumps({"version": VERSION, "titles": titles, "state_topics": topics})
            self._disk.write("state", lambda: replace_file(path, text), key=path)

    def _withdraw(self, topic: str, state_topic: str) -> None:
        if state_topic.split("/")[1] not in self._elsewhere:
            self._send(topic, None)
            if all(each["state_topic"] != state_topic for each in self._configs.values()):
                self._send(state_topic, None)

    def _send(self, topic: str, message: Message | None) -> None:
        self._outbox.put(Outgoing(topic, b"" if message is None else to_json(message)))

    def _on_status(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self.repeat()

    def _on_config(self, topic: str, payload: bytes, retained: bool) -> None:
        """What the broker has kept of names that left the site file while we were stopped."""
        if retained and topic not in self._configs:
            with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
                config: Any = json.loads(payload)
                _, area, level, id_ = config["state_topic"].split("/")
                ours = area in self._setups or config["availability_topic"] == self._status_topic
                if ours and level == "home-assistant" and not {*area, *id_} & {"+", "#"}:
                    self._withdraw(topic, f"fusiond/{area}/{level}/{id_}")


def _listed(setup: AreaSetup, more: tuple[str, ...]) -> list[str]:
    decoders = [each for each in setup.decoders if isinstance(each, ForeignDecoder)]
    names = dict.fromkeys([*(name for each in decoders for name in each.listed_names()), *more])
    return [name for name in names if name not in setup.area.references]
