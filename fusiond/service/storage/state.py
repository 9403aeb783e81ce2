"""Each area's state on disk: one versioned JSON file, replaced atomically."""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import structlog

from fusiond.config.site import Area, Site
from fusiond.knowledge.belonging import doubt_about
from fusiond.service.storage.disk import Disk
from fusiond.tracking.state import VERSION

log = structlog.get_logger()


class Saved(NamedTuple):
    end_s: float  # of the last window that it has seen
    solver: dict[str, Any]


def slug(name: str) -> str:
    """The name as one harmless part of a path or a topic; different names stay different."""
    text = quote(name, safe=",").replace(".", "%2E")
    digest = hashlib.sha256(name.encode()).hexdigest()[:16]
    return text if len(text) <= 100 else f"{text[:80]}-{digest}"


def state_dir_of(site: Site) -> Path | None:
    systemd_dir = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return site.state_dir or (Path(systemd_dir) if systemd_dir else None)


def state_path(folder: Path, area_name: str) -> Path:
    return folder / f"{slug(area_name)}.json"


def warning_about_state(folder: Path, area: Area) -> str | None:
    """Only of a state from another site. It changes nothing."""
    from fusiond.tracking.state.schema import load  # and the solver with it

    path = state_path(folder, area.name)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        carried = load(json.loads(path.read_bytes())["solver"])
        if doubt := doubt_about(area, carried.sensor_places_m(area)):
            return f"{path} seems to be the state of another site: {doubt.reason}"
    return None


class StateFile:
    def __init__(self, folder: Path, area_name: str, disk: Disk) -> None:
        self._path = state_path(folder, area_name)
        self._area_name = area_name
        self._disk = disk
        self._writable = True

    def load(self) -> Saved | None:
        try:
            content = json.loads(self._path.read_bytes())
            if content["version"] > VERSION:
                self._keep("it is from a newer fusiond")
                return None
            return Saved(float(content["end_s"]), dict(content["solver"]))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._keep(str(error))
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            self.set_aside(error)
        return None

    def set_aside(self, error: Exception) -> None:
        aside = self.move_to(".corrupt")
        log.warning("state_corrupt", area=self._area_name, moved_to=str(aside), cause=repr(error))

    def move_to(self, suffix: str) -> Path:
        with contextlib.suppress(OSError):
            self._path.replace(self._path.with_suffix(suffix))
        return self._path.with_suffix(suffix)

    def _keep(self, cause: str) -> None:
        self._writable = False
        log.warning("state_left_alone", area=self._area_name, path=str(self._path), cause=cause)

    def save(self, saved: Saved) -> None:
        if self._writable:
            self._disk.write("state", lambda: self._write(saved))

    def _write(self, saved: Saved) -> None:
        content = {"version": VERSION, "area": self._area_name, **saved._asdict()}
        text = json.dumps(content, allow_nan=False, separators=(",", ":"))
        draft = self._path.with_suffix(".draft")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)


class SavePlan:
    """When to save: once a minute, and at once when the tracks change, but rarely on average."""

    PERIOD_S = 60.0
    _BURST = 6

    def __init__(self, area_name: str, steady_s: float) -> None:
        # Spread over the period, so that areas do not all write in one window.
        phase = hashlib.sha256(area_name.encode()).digest()[0] / 256
        self._due_s = steady_s + phase * self.PERIOD_S
        self._credit_from_s = steady_s - self._BURST * self.PERIOD_S
        self._saved_ids: object = None

    def wants(self, ids: object, steady_s: float) -> bool:
        """Whether to save a state with these tracks now; if so, it counts as saved."""
        if ids != self._saved_ids and steady_s - self._credit_from_s >= self.PERIOD_S:
            oldest_s = steady_s - self._BURST * self.PERIOD_S
            self._credit_from_s = max(self._credit_from_s, oldest_s) + self.PERIOD_S
        elif steady_s >= self._due_s:
            self._due_s += self.PERIOD_S * (1 + (steady_s - self._due_s) // self.PERIOD_S)
        else:
            return False
        self._saved_ids = ids
        return True
