"""One running area: its intake, its worker, its logbook and its part of the board, joined up."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fusiond.formats.estimate import (
    estimate_topic,
    events_topic,
    from_json,
    to_event_message,
    to_json,
)
from fusiond.service.areas.intake import Intake
from fusiond.service.areas.pool import SolverPool
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.areas.solving import JobResult
from fusiond.service.areas.starting import Start
from fusiond.service.areas.views import ViewKeeper
from fusiond.service.areas.worker import Worker
from fusiond.service.board import AreaView
from fusiond.service.broker.outbox import Outbox, Outgoing
from fusiond.service.broker.router import Subscription
from fusiond.service.storage.history import Historian
from fusiond.service.storage.recorder import Recorder
from fusiond.tracking.logbook import Event

_REVIEW_S = 1.0  # of its clock and of a solve that runs


class Shared(NamedTuple):
    """What all areas use."""

    pool: SolverPool
    outbox: Outbox
    historian: Historian
    recorder: Recorder | None
    on_estimate: Callable[[AreaView], None]


class AreaRunner:
    def __init__(self, start: Start, shared: Shared) -> None:
        self.setup, self._shared, self._logbook = start.setup, shared, start.logbook
        self.view = AreaView(start.setup.area, on_air=start.logbook.on_air)
        self._topic = estimate_topic(start.setup.area.name)
        self._keeper = ViewKeeper(self.view)
        self.intake = Intake(self.view)
        self.intake.avoid_until(start.end_s)
        self.worker = Worker(self.view, start, shared.pool, self._deliver, shared.recorder)
        self._offered = False
        self.due_s = 0.0  # of its next tick
        shared.historian.follow(self._logbook)

    def routes(self) -> list[Subscription]:
        inputs = [
            Subscription(d.topic_filter, partial(self.intake.receive, d))
            for d in self.setup.decoders
        ]
        return [*inputs, Subscription(self._topic, self._on_published, essential=False)]

    def tick(self, steady_s: float, gateway_offset_s: float, unread_s: float) -> None:
        self.worker.check_overrun(steady_s)
        for batch in self.intake.close_due(steady_s, gateway_offset_s, unread_s):
            self.worker.submit(batch, self.setup)
        self.due_s = min(self.intake.next_close_s, steady_s + _REVIEW_S)

    def change(self, setup: AreaSetup) -> None:
        """The area keeps its samples, its counters and all that it has learned."""
        for batch in self.intake.change(setup.area):
            self.worker.submit(batch, self.setup)
        self.setup, self._logbook.area = setup, setup.area
        self._keeper.show_area(setup.area)
        self.due_s = 0.0

    def stop(self) -> None:
        """Closes its open windows early. It is to be given no more messages."""
        self.worker.stop(self.intake.flush(), self.setup)

    def leave(self) -> None:
        """After `stop`, of an area that is not to come back."""
        self._tell(self._logbook.close())
        self._shared.historian.forget(self._logbook)

    def _deliver(self, outcome: JobResult) -> None:
        self._shared.outbox.put(Outgoing(self._topic, outcome.payload, echoes=True))
        delay_s = time.monotonic() - self.intake.closes_at_s(outcome.report.end_s)
        if 0 <= delay_s < 600:  # any other is a clock's step, not a delay
            self.view.publish_delays.observe(delay_s)
        self._keeper.show(outcome.report, outcome.message, self.intake.clock.skews_s())
        self._tell(self._logbook.take(outcome.report))
        self._shared.on_estimate(self.view)

    def _tell(self, events: list[Event]) -> None:
        area = self.setup.area
        for event in events:
            payload = to_json(to_event_message(area, event))
            self._shared.outbox.put(Outgoing(events_topic(area.name), payload, retain=False))
            self._shared.historian.note(area, event.transmission)
            self._keeper.count(event)

    def _on_published(self, _topic: str, payload: bytes, retained: bool) -> None:
        if not payload or self._shared.outbox.is_echo(payload):
            return
        if not retained:
            self._keeper.note_rival()
        elif not self._offered and (report := from_json(self.setup.area, payload)):
            self._offered = True
            self.worker.offer(report)
            self.intake.avoid_until(report.end_s)
            self._logbook.catch_up(report)
