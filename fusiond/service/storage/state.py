"""Each area's state on disk: one versioned JSON file, replaced atomically."""

import contextlib
import hashlib
import json
import math
import os
import time
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import structlog

from fusiond import stored
from fusiond.config.site import Area, Site
from fusiond.service.storage.disk import Disk, replace_file
from fusiond.site.belonging import doubt_about
from fusiond.tracking.state import VERSION

log = structlog.get_logger()

_PERIODS_S = 60.0, 900.0  # between two saves, which lengthens to keep all areas within
_BYTES_A_SECOND = 5_000
_RESERVED_IDS = 64
_SETTLING_WINDOWS = 5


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
    from fusiond.site.site import SiteModel  # and the solver with it
    from fusiond.tracking.state.schema import load

    path = state_path(folder, area.name)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        carried = load(json.loads(path.read_bytes())["solver"], SiteModel(area, None))
        if doubt := doubt_about(area, carried.sensor_places_m(area)):
            return f"{path} seems to be the state of another site: {doubt.reason}"
    return None


class StateKeeper:
    """With no folder, the state is only held in memory, for after a solve that has failed."""

    def __init__(self, folder: Path | None, area_name: str, disk: Disk, areas: int) -> None:
        self._path = folder and state_path(folder, area_name)
        self._area_name, self._disk, self._areas = area_name, disk, areas
        self._plan = SavePlan(area_name, time.monotonic(), max(min(240 // areas, 12), 1))
        self._news_id, self._windows = 0, 0
        self.saved: Saved | None = None
        self.unused_id = 1  # the file promises that no id from here on has been published

    @property
    def end_s(self) -> float:
        return self.saved.end_s if self.saved else -math.inf

    def load(self) -> Saved | None:
        try:
            if self._path:
                content = json.loads(self._path.read_bytes())
                if content["version"] <= VERSION:
                    self.unused_id = stored.load(int, content.get("unused_id", 1))
                    return Saved(float(content["end_s"]), dict(content["solver"]))
                self._leave_alone("it is from a newer fusiond")
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._leave_alone(str(error))
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            self.set_aside(error)
        return None

    def set_aside(self, error: Exception) -> None:
        aside = self.move_to(".corrupt")
        log.warning("state_corrupt", area=self._area_name, moved_to=str(aside), cause=repr(error))

    def move_to(self, suffix: str) -> Path:
        assert self._path
        with contextlib.suppress(OSError):
            self._path.replace(self._path.with_suffix(suffix))
        return self._path.with_suffix(suffix)

    def _leave_alone(self, cause: str) -> None:
        log.warning("state_left_alone", area=self._area_name, path=str(self._path), cause=cause)
        self._path = None

    def wants(self, next_id: int, steady_s: float) -> bool:
        """After each window: whether to save now. A new track is saved again once settled."""
        self._windows = self._windows + 1 if next_id == self._news_id else 0
        self._news_id, settled = next_id, self._windows >= _SETTLING_WINDOWS
        due = self._plan.wants((next_id, settled) if self._path else None, steady_s)
        return due or bool(self._path and next_id > self.unused_id - _RESERVED_IDS // 2)

    def save(self, saved: Saved, next_id: int, last: bool) -> None:
        """A kill may follow any but the last, so that reserves ids for the time until the next."""
        self.saved, self.unused_id = saved, next_id + _RESERVED_IDS * (not last)
        if path := self._path:
            head = {"version": VERSION, "area": self._area_name, "unused_id": self.unused_id}
            self._disk.write("state", lambda: self._write(path, head | saved._asdict()), key=path)

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        text = json.dumps(content, allow_nan=False, separators=(",", ":"))
        self._plan.stretch(len(text) * self._areas / _BYTES_A_SECOND)
        replace_file(path, text)


class SavePlan:
    """When to save: once a period, and at once when the tracks change, but rarely on average."""

    def __init__(self, area_name: str, steady_s: float, burst: int = 6) -> None:
        self._period_s, self._burst = _PERIODS_S[0], burst
        # Spread over the period, so that areas do not all write in one window.
        self._phase = hashlib.sha256(area_name.encode()).digest()[0] / 256
        self._due_s = steady_s + self._phase * self._period_s
        self._credit, self._credit_s = float(burst), steady_s
        self._saved_ids: object = None

    def stretch(self, period_s: float) -> None:
        period_s = min(max(period_s, _PERIODS_S[0]), _PERIODS_S[1])
        self._due_s += self._phase * (period_s - self._period_s)
        self._period_s = period_s

    def wants(self, ids: object, steady_s: float) -> bool:
        """Whether to save a state with these tracks now; if so, it counts as saved."""
        self._credit = min(self._credit + (steady_s - self._credit_s) / self._period_s, self._burst)
        self._credit_s = steady_s
        if ids != self._saved_ids and self._credit >= 1:
            self._credit -= 1
        elif steady_s >= self._due_s:
            self._due_s += self._period_s * (1 + (steady_s - self._due_s) // self._period_s)
        else:
            return False
        self._saved_ids = ids
        return True
