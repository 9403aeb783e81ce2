"""A simulated fleet and a daemon in one process. They meet only at the broker."""

import asyncio
import itertools
import os
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

from fusiond.config.site import Http
from fusiond.service.board import AreaView
from fusiond.service.daemon import Daemon, Options
from fusiond.tracking.report import Report
from fusiond.tracking.scoring import TruePlace
from sensor_sim import Fleet
from sensor_sim.mqtt import connected, publish

_SCENARIO = "channels"
_HOST = "127.0.0.1"


class Demonstration:
    def __init__(
        self,
        windows: int | None,
        listen: tuple[str, int] | None,
        browse: bool,
        describe: Callable[[str, Report, list[TruePlace]], str],
    ) -> None:
        self._windows = windows
        self._listen = listen or (_HOST, _free_port(Http().port))
        self._browse = browse
        self._url = f"mqtt://{_HOST}:{_free_port(0)}"
        self._fleet: Fleet | None = None
        self._estimates: asyncio.Queue[str] = asyncio.Queue()
        self._describe = describe
        self._over = threading.Event()

    async def run(self) -> None:
        with tempfile.TemporaryDirectory(prefix="fusiond-demo-") as folder:
            site_path = Path(folder) / "site.toml"
            head = f'state_dir = "state"\n[mqtt]\nurl = "{self._url}"\nembedded = true\n'
            site_path.write_text(head + Fleet(_SCENARIO).site_text(), encoding="utf-8")
            daemon = Daemon(Options(site_path, listen=self._listen, on_estimate=self._on_estimate))
            show = asyncio.create_task(self._show(daemon))
            show.add_done_callback(lambda _: daemon.stop())
            try:
                await daemon.run()
            finally:
                self._over.set()
            if not show.cancel():
                show.result()

    async def _show(self, daemon: Daemon) -> None:
        await _until(lambda: daemon.http_port is not None)
        page = f"http://{self._listen[0]}:{daemon.http_port}/"
        print(f"map     {page}\nbroker  {self._url}", flush=True)
        print("Loading the solver. The first start compiles it, which takes a while.", flush=True)
        await _until(lambda: daemon.board.ready)
        fleet = self._fleet = Fleet(_SCENARIO)
        threading.Thread(target=self._transmit, args=[fleet], daemon=True).start()
        if self._browse and _has_desktop():
            threading.Thread(target=webbrowser.open, args=[page], daemon=True).start()
        print("± is the long half-axis of the 95% ellipse. Ctrl-C stops.\n", flush=True)
        for _ in itertools.islice(itertools.count(), self._windows):
            print(await self._estimates.get(), flush=True)

    def _transmit(self, fleet: Fleet) -> None:
        with connected(self._url, None, None) as client:
            steps = itertools.takewhile(lambda _: not self._over.is_set(), fleet.steps())
            publish(client, steps, batched=True)

    def _on_estimate(self, view: AreaView) -> None:
        report, fleet = view.report, self._fleet
        if report is None or fleet is None or report.start_s < fleet.start_s:
            return
        view.truth = [(t.transmitter, t.x_m, t.y_m) for t in fleet.truth_at(report.start_s)]
        truth = [TruePlace(*place) for place in view.truth]
        self._estimates.put_nowait(self._describe(view.area.name, report, truth))


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(0.05)


def _free_port(wanted: int) -> int:
    """The wanted port if it is free, else any."""
    try:
        with socket.create_server((_HOST, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        return _free_port(0) if wanted else 0


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser on top of the table."""
    screen = sys.platform == "darwin" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    return screen and sys.stdout.isatty()
