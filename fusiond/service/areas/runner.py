"""One running area: its intake, its worker and its part of the board, joined up."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fusiond.formats.estimate import estimate_topic, from_json
from fusiond.service.areas.intake import Intake
from fusiond.service.areas.pool import SolverPool
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.areas.views import ViewKeeper
from fusiond.service.areas.worker import Outcome, Worker
from fusiond.service.board import AreaView
from fusiond.service.broker.link import Route
from fusiond.service.broker.outbox import Outbox, Outgoing
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.recorder import Recorder
from fusiond.service.storage.state import StateFile
from fusiond.tracking.area import AreaSolver


class Shared(NamedTuple):
    """What all areas use."""

    pool: SolverPool
    outbox: Outbox
    disk: Disk
    state_dir: Path | None
    recorder: Recorder | None
    on_estimate: Callable[[AreaView], None] | None


class AreaRunner:
    def __init__(self, setup: AreaSetup, view: AreaView, shared: Shared) -> None:
        area = setup.area
        self.setup = setup
        self._view = view
        self._shared = shared
        self._topic = estimate_topic(area.name)
        self._keeper = ViewKeeper(view)
        self.intake = Intake(view)
        self.worker = Worker(
            view,
            partial(AreaSolver, area, setup.calibration),
            shared.pool,
            self._deliver,
            StateFile(shared.state_dir, area.name, shared.disk) if shared.state_dir else None,
            shared.recorder,
        )

    def routes(self) -> list[Route]:
        inputs = [
            Route(d.topic_filter, partial(self.intake.receive, d)) for d in self.setup.decoders
        ]
        return [*inputs, Route(self._topic, self._on_published, essential=False)]

    def tick(self, steady_s: float, gateway_offset_s: float) -> None:
        self.worker.check_overrun(steady_s)
        for batch in self.intake.close_due(steady_s, gateway_offset_s):
            self.worker.submit(batch)

    def _deliver(self, outcome: Outcome) -> None:
        self._shared.outbox.put(Outgoing(self._topic, outcome.payload))
        delay_s = time.monotonic() - self.intake.closes_at_s(outcome.report.end_s)
        if 0 <= delay_s < 600:  # any other is a clock's step, not a delay
            self._view.publish_delays.observe(delay_s)
        self._keeper.show(outcome.report, outcome.message, self.intake.clock.skews_s())
        if self._shared.on_estimate:
            self._shared.on_estimate(self._view)

    def _on_published(self, _topic: str, payload: bytes, retained: bool) -> None:
        if not payload or self._shared.outbox.is_echo(payload):
            return
        if not retained:
            self._keeper.note_rival()
        elif report := from_json(self.setup.area, payload):
            self.worker.offer(report)
