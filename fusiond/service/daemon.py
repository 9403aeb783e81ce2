"""The daemon: starts its parts in order, keeps time for the areas, reloads, and stops."""

import asyncio
import contextlib
import gc
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from fusiond import __version__
from fusiond.config.reader import load_site
from fusiond.config.site import Site
from fusiond.errors import InputError
from fusiond.service.areas.intake import gateway_offset_s
from fusiond.service.areas.pool import SolverPool
from fusiond.service.areas.runner import AreaRunner, Shared
from fusiond.service.areas.setup import AreaSetup, check_credentials, set_up_areas
from fusiond.service.areas.views import new_view
from fusiond.service.board import AreaView, Board
from fusiond.service.broker.embedded import embedded_broker
from fusiond.service.broker.link import Link
from fusiond.service.broker.outbox import Outbox
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.recorder import Recorder
from fusiond.service.storage.state import slug, state_dir_of
from fusiond.service.systemd import Notifier
from fusiond.service.web.server import serve
from fusiond.tracking.area import AreaSolver

log = structlog.get_logger()

_LONGEST_TICK_S = 0.25
_GRACE_S = 2.0  # for each of the solves, the outbox and the disk when stopping


@dataclass(frozen=True, slots=True)
class Options:
    site_path: Path
    area_names: tuple[str, ...] = ()  # empty: all
    listen: tuple[str, int] | None = None  # in place of the site file's
    record_dir: Path | None = None
    on_estimate: Callable[[AreaView], None] | None = None

    @property
    def status_topic(self) -> str:
        instance = slug(",".join(sorted(set(self.area_names))))
        return f"fusiond/status/{instance}" if instance else "fusiond/status"


class Daemon:
    def __init__(self, options: Options) -> None:
        """Raises InputError for any mistake in the site file, before anything has started."""
        self._options = options
        site, self._first_setups = self._load()
        self.board = Board(site, {n: new_view(s.area, None) for n, s in self._first_setups.items()})
        self.http_port: int | None = None
        self._stop = asyncio.Event()
        self._reload_asked = asyncio.Event()
        self._notifier = Notifier()
        self._runners: dict[str, AreaRunner] = {}
        disk, outbox = Disk(self.board), Outbox(self.board)
        self._shared = Shared(
            SolverPool(),
            outbox,
            disk,
            state_dir_of(site),
            Recorder(options.record_dir, disk) if options.record_dir else None,
            options.on_estimate,
        )
        self._link = Link(self.board, outbox, options.status_topic)

    def _load(self) -> tuple[Site, dict[str, AreaSetup]]:
        site = load_site(self._options.site_path)
        check_credentials(site)
        setups = set_up_areas(site, self._options.site_path, self._options.area_names)
        for warning in *site.warnings, *(x for setup in setups.values() for x in setup.warnings):
            log.warning("site_file_doubt", doubt=warning)
        return site, setups

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        loop, site = asyncio.get_running_loop(), self.board.site
        loop.add_signal_handler(signal.SIGTERM, self.stop)
        loop.add_signal_handler(signal.SIGINT, self.stop)
        loop.add_signal_handler(signal.SIGHUP, self._reload_asked.set)
        host, port = self._options.listen or (site.http.host, site.http.port)
        async with contextlib.AsyncExitStack() as parts:
            parts.callback(self._shared.pool.close)
            self.http_port = await parts.enter_async_context(serve(self.board, host, port))
            if site.broker.embedded:
                await parts.enter_async_context(embedded_broker(site.broker))
            log.info(
                "starting",
                version=__version__,
                areas=len(self._first_setups),
                map=f"http://{host}:{self.http_port}/",
            )
            await self._until_stopped(asyncio.create_task(self._warm_up(self._first_setups)))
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

    async def _warm_up(self, setups: dict[str, AreaSetup]) -> None:
        def load() -> None:
            for setup in setups.values():
                AreaSolver(setup.area, setup.calibration).warm_up()

        await self._shared.pool.submit(load)

    async def _serve(self) -> None:
        self._adopt(self._first_setups)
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
        await self._let_finish(list(self._runners.values()))
        for runner in self._runners.values():
            runner.worker.retire()
        self._link.stop()
        await asyncio.wait([link], timeout=_GRACE_S)
        link.cancel()
        await asyncio.to_thread(self._shared.disk.drain, _GRACE_S + len(self._runners) / 20)

    async def _let_finish(self, runners: list[AreaRunner]) -> None:
        deadline_s = time.monotonic() + _GRACE_S
        while not all(runner.worker.idle for runner in runners) and time.monotonic() < deadline_s:
            await asyncio.sleep(0.01)

    async def _keep_time(self) -> None:
        while True:
            steady_s, offset_s = time.monotonic(), gateway_offset_s()
            wake_s = steady_s + _LONGEST_TICK_S
            for runner in self._runners.values():
                runner.tick(steady_s, offset_s)
                wake_s = min(wake_s, runner.intake.next_close_s)
            self._notifier.feed_watchdog(steady_s)
            await asyncio.sleep(max(wake_s - time.monotonic(), 0) + 0.001)

    async def _reload(self) -> None:
        while await self._reload_asked.wait():
            self._reload_asked.clear()
            self._notifier.reloading()
            try:
                site, setups = await asyncio.to_thread(self._load)
                await self._warm_up({n: s for n, s in setups.items() if not self._runs(s)})
            except Exception as error:
                self.board.reload_failed = True
                unexpected = not isinstance(error, InputError)
                log.error("reload_failed", cause=str(error), exc_info=unexpected)
            else:
                await self._switch_to(site, setups)
            self._notifier.send("READY=1")

    async def _switch_to(self, site: Site, setups: dict[str, AreaSetup]) -> None:
        old = self.board.site
        fixed = (old.broker, old.http.host, old.http.port, old.state_dir)
        if (site.broker, site.http.host, site.http.port, site.state_dir) != fixed:
            log.warning("restart_needed", hint="[mqtt], listen and state_dir apply at a start")
        kept = {name for name, setup in setups.items() if self._runs(setup)}
        await self._let_finish([r for name, r in self._runners.items() if name not in kept])
        http = replace(site.http, host=old.http.host, port=old.http.port)
        self.board.site = replace(site, broker=old.broker, http=http, state_dir=old.state_dir)
        self._adopt(setups)
        self.board.reload_failed = False
        log.info("reloaded", areas=len(setups), unchanged=len(kept))

    def _runs(self, setup: AreaSetup) -> bool:
        runner = self._runners.get(setup.area.name)
        return runner is not None and runner.setup.same_as(setup)

    def _adopt(self, setups: dict[str, AreaSetup]) -> None:
        """Runs these areas from now on. One that has changed takes over what it had learned."""
        kept = {name: self._runners[name] for name, setup in setups.items() if self._runs(setup)}
        states = {n: r.worker.retire() for n, r in self._runners.items() if n not in kept}
        views = {}
        for name, setup in setups.items():
            if name in kept:
                views[name] = self.board.areas[name]
                continue
            views[name] = new_view(setup.area, self.board.areas.get(name))
            kept[name] = AreaRunner(setup, views[name], self._shared)
            kept[name].worker.restore(states.get(name))
        self._runners, self.board.areas = kept, views
        self._link.route(route for runner in kept.values() for route in runner.routes())
