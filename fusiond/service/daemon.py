"""The daemon: starts its parts in order, keeps time for the areas, reloads, and stops."""

import asyncio
import contextlib
import gc
import math
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import structlog

from fusiond.config.reader import load_site
from fusiond.config.shards import Shard
from fusiond.config.site import Site
from fusiond.errors import InputError
from fusiond.service.areas.pool import SolverPool
from fusiond.service.areas.roster import Roster
from fusiond.service.areas.runner import Shared
from fusiond.service.areas.setup import AreaSetup, check_credentials, set_up_areas
from fusiond.service.areas.starting import Start
from fusiond.service.board import AreaView, Board
from fusiond.service.broker.embedded import embedded_broker
from fusiond.service.broker.link import Link
from fusiond.service.broker.outbox import Outbox
from fusiond.service.home_assistant import HomeAssistant
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.history import Historian
from fusiond.service.storage.recorder import Recorder
from fusiond.service.storage.state import slug, state_dir_of
from fusiond.service.systemd import Notifier
from fusiond.service.web.server import serve
from fusiond.version import __version__

log = structlog.get_logger()

Result = TypeVar("Result")
_FINISH_S = 8.0  # for the last solves of the areas that stop
_GRACE_S = 2.0  # for each of the outbox, the history and the disk


@dataclass(frozen=True, slots=True)
class Options:
    site_path: Path
    area_names: tuple[str, ...] = ()  # empty: all
    listen: tuple[str, int] | None = None  # in place of the site file's
    record_dir: Path | None = None
    on_estimate: Callable[[AreaView], None] | None = None
    record_megabytes: float = math.inf
    shard: Shard | None = None

    @property
    def status_topic(self) -> str:
        names = sorted(set(self.area_names))
        instance = slug(",".join([*names, *([f"shard-{self.shard.number}"] if self.shard else [])]))
        return f"fusiond/status/{instance}" if instance else "fusiond/status"


class Daemon:
    def __init__(self, options: Options) -> None:
        """Raises InputError for any mistake in the site file, before anything has started."""
        self._options = options
        site, self._first_setups = self._load()
        self.board = Board(site, {n: AreaView(s.area) for n, s in self._first_setups.items()})
        self.http_port: int | None = None
        self._stop = asyncio.Event()
        self._reload_asked = asyncio.Event()
        self._notifier = Notifier()
        self._disk, outbox, folder = Disk(self.board), Outbox(self.board), state_dir_of(site)
        most_bytes = 1e6 * options.record_megabytes
        self._shared = Shared(
            SolverPool(),
            outbox,
            Historian(folder, site.history, self._disk),
            Recorder(options.record_dir, self._disk, most_bytes) if options.record_dir else None,
            self._on_estimate,
        )
        self._roster = Roster(self.board, self._shared, self._disk, folder)
        announced = folder and folder / f"{options.status_topic.replace('/', '-')}.entities"
        self._home = HomeAssistant(outbox, options.status_topic, announced, self._disk)
        self._link = Link(self.board, outbox, options.status_topic, self._home.repeat)

    def _load(self) -> tuple[Site, dict[str, AreaSetup]]:
        options = self._options
        site = load_site(options.site_path)
        check_credentials(site)
        setups = set_up_areas(site, options.site_path, options.area_names, options.shard)
        for warning in *site.warnings, *(x for setup in setups.values() for x in setup.warnings):
            log.warning("site_file_doubt", doubt=warning)
        if not setups:
            log.warning("no_areas", hint="none of the site's areas falls to this shard")
        return site, setups

    def _on_estimate(self, view: AreaView) -> None:
        self._home.show(view)
        if self._options.on_estimate:
            self._options.on_estimate(view)

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        loop, site = asyncio.get_running_loop(), self.board.site
        loop.add_signal_handler(signal.SIGTERM, self.stop)
        loop.add_signal_handler(signal.SIGINT, self.stop)
        loop.add_signal_handler(signal.SIGHUP, self._reload_asked.set)
        host, port = self._options.listen or (site.http.host, site.http.port)
        async with contextlib.AsyncExitStack() as parts:
            server = serve(self.board, host, port, self._shared.historian)
            self.http_port = await parts.enter_async_context(server)
            if site.broker.embedded:
                await parts.enter_async_context(embedded_broker(site.broker))
            log.info(
                "starting",
                version=__version__,
                areas=len(self._first_setups),
                map=f"http://{host}:{self.http_port}/",
            )
            await self._until_stopped(asyncio.create_task(self._start()))
            if not self._stop.is_set():
                await self._serve()
        log.info("stopped")

    async def _until_stopped(self, *tasks: asyncio.Task[None]) -> None:
        """Waits for a stop or for any task's end, and raises if that was a failure."""
        stopping = asyncio.create_task(self._stop.wait())
        done, _ = await asyncio.wait([stopping, *tasks], return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        for task in done:
            task.result()

    async def _start(self) -> None:
        setups = self._first_setups
        self._adopt(setups, await _on_a_thread(lambda: self._roster.prepare(setups)))

    def _adopt(self, setups: dict[str, AreaSetup], starts: dict[str, Start]) -> None:
        self._roster.adopt(setups, starts)
        self._home.adopt(self.board.site, self._roster.setups)
        self._link.route([*self._roster.routes(), *self._home.routes()])

    async def _serve(self) -> None:
        self.board.solver_loaded = True
        # Spares each full collection the walk over all that was imported: a pause of 0.1 s.
        gc.collect()
        gc.freeze()
        # Samples hold no cycles. This is more than the open windows of 400 areas hold, which a
        # collection would otherwise walk once a second.
        gc.set_threshold(100_000)
        # Ready for systemd with or without a broker: restarting us would not bring it back.
        self._notifier.send("READY=1")
        link = asyncio.create_task(self._link.run(self.board.site.broker))
        chores = [asyncio.create_task(self._keep_time()), asyncio.create_task(self._reload())]
        try:
            await self._until_stopped(link, *chores)
        finally:
            for chore in chores:
                chore.cancel()
            await self._wind_down(link)

    async def _wind_down(self, link: asyncio.Task[None]) -> None:
        self._notifier.send("STOPPING=1")
        grace_s = _GRACE_S + len(self.board.areas) / 20
        self._link.ignore_messages()
        self._roster.stop(self.board.areas)
        await self._let_finish(for_good=False)
        self._link.stop()
        await asyncio.wait([link], timeout=_GRACE_S)
        link.cancel()
        await asyncio.to_thread(self._shared.historian.close, _GRACE_S)
        if recorder := self._shared.recorder:
            self._disk.write("recording", recorder.close, key=recorder.close)
        await asyncio.to_thread(self._disk.drain, grace_s)

    async def _let_finish(self, for_good: bool) -> None:
        deadline_s = time.monotonic() + _FINISH_S
        while not self._roster.settled and time.monotonic() < deadline_s:
            self._shared.pool.review(time.monotonic())
            await asyncio.sleep(0.01)
        self._roster.release(for_good)

    async def _keep_time(self) -> None:
        while True:
            steady_s = time.monotonic()
            wake_s = self._roster.tick(steady_s, self._link.unread_s(steady_s))
            self._notifier.feed_watchdog(steady_s)
            await asyncio.sleep(max(wake_s - time.monotonic(), 0) + 0.001)

    async def _reload(self) -> None:
        while await self._reload_asked.wait():
            self._reload_asked.clear()
            self._notifier.reloading()
            try:
                await self._switch_to(*await _on_a_thread(self._load))
            except Exception as error:
                self.board.reload_failed = True
                unexpected = not isinstance(error, InputError)
                log.error("reload_failed", cause=str(error), exc_info=unexpected)
            self._notifier.send("READY=1")

    async def _switch_to(self, site: Site, setups: dict[str, AreaSetup]) -> None:
        old, roster = self.board.site, self._roster
        starts = await _on_a_thread(lambda: roster.prepare(setups))
        fixed = (old.broker, old.http.host, old.http.port, old.state_dir)
        if (site.broker, site.http.host, site.http.port, site.state_dir) != fixed:
            log.warning("restart_needed", hint="[mqtt], listen and state_dir apply at a start")
        unchanged = sum(map(roster.runs, setups.values()))
        http = replace(site.http, host=old.http.host, port=old.http.port)
        self.board.site = replace(site, broker=old.broker, http=http, state_dir=old.state_dir)
        if site.history != old.history:
            self._shared.historian.retain(site.history)
        self._adopt(setups, starts)
        await self._let_finish(for_good=True)
        self.board.reload_failed = False
        log.info("reloaded", areas=len(setups), unchanged=unchanged)


async def _on_a_thread(work: Callable[[], Result]) -> Result:
    """Unlike `asyncio.to_thread`, it does not hold up a stop while it compiles."""
    executor = ThreadPoolExecutor(1, "loading")
    try:
        return await asyncio.wrap_future(executor.submit(work))
    finally:
        executor.shutdown(wait=False)
