"""Has one area's windows solved off the event loop, one at a time, and recorded and saved."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import structlog

from fusiond.formats.estimate import to_json, to_message
from fusiond.service.areas.pool import SLOW_S, SolverPool, Task
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.areas.solving import Engine, Job, JobResult
from fusiond.service.areas.starting import Start
from fusiond.service.board import AreaView
from fusiond.service.logs import Throttle
from fusiond.service.storage.recorder import Part, Recorder
from fusiond.service.storage.state import Saved
from fusiond.tracking.report import Report, Status
from fusiond.windows.batch import Batch

log = structlog.get_logger()

_MOST_STUCK_SOLVES = 3  # each holds a thread for as long as it runs
_MOST_WAITING, _WAITING_S = 5, 5.0  # whichever is more, of an area that can catch up
_MANY_LINKS = 600  # so large a window is taken to be slow, until it has proved otherwise


class Worker:
    def __init__(
        self,
        view: AreaView,
        start: Start,
        pool: SolverPool,
        deliver: Callable[[JobResult], None],
        recorder: Recorder | None,
    ) -> None:
        self._view, self._pool, self._deliver, self._recorder = view, pool, deliver, recorder
        self._engine, self._keeper = Engine(start.setup, start.solver), start.keeper
        self._throttle = Throttle()
        self._task: Task | None = None
        self._job: Job | None = None  # None beside a task: that takes a snapshot
        self._waiting: deque[Job] = deque()
        self._next_id, self._end_s = start.next_id, start.end_s
        self._last_solved: Report | None = None
        self._resume_from: Report | None = None
        # Where the recording holds all the windows from which the solver's state follows.
        self._continuous: tuple[Part | None, int] | None = None
        self._cost_s: float | None = None
        self._served_s = 0.0
        self._stuck_solves = self._throws_in_a_row = self._overruns_in_a_row = 0
        self._stopping = self._unsaved = False
        self._sound = False  # the solver holds the outcome of a window with samples

    @property
    def idle(self) -> bool:
        return self._task is None

    def offer(self, published: Report) -> None:
        """Starts from a retained estimate, unless this instance knows something newer."""
        self._next_id = max(self._next_id, published.next_id)
        if self._last_solved is None and published.end_s > self._keeper.end_s:
            self._resume_from = published
            log.info("resuming_from_estimate", area=self._view.area.name)

    def submit(self, batch: Batch, setup: AreaSetup) -> None:
        waiting, window_s = self._waiting, setup.area.window_s
        if waiting and not waiting[-1].batch.size:  # an empty window has nothing to add
            waiting.pop()
        waiting.append(Job(batch, setup))
        most = max(_MOST_WAITING, min(_WAITING_S / window_s, 50))
        if (self._cost_s or 0.0) > window_s:  # it would only fall further behind
            most = 1
        while len(waiting) - (not batch.size) > most:
            self._skip(waiting.popleft())
        if self.idle:
            self._go_on()

    def stop(self, batches: list[Batch], setup: AreaSetup) -> None:
        """It is idle once these and all before them have been solved, and its state saved."""
        self._stopping, self._unsaved = True, self._unsaved or self._sound
        self._waiting.extend(Job(batch, setup) for batch in batches)
        if self.idle:
            self._go_on()

    def give_up(self) -> None:
        for job in filter(None, (self._job, *self._waiting)):
            self._skip(job)
        self._task = self._job = None
        self._waiting.clear()

    def check_overrun(self, steady_s: float) -> None:
        task, job = self._task, self._job
        if task is None or job is None or task.started_s is None or task.finished:
            return
        # It doubles, so that an area which is merely slow gets its estimates in the end.
        allowed_s = 1.5 * max(job.setup.area.window_s, 1.0) * 2**self._overruns_in_a_row
        if steady_s - task.started_s > allowed_s and self._stuck_solves < _MOST_STUCK_SOLVES:
            self._stuck_solves += 1
            self._overruns_in_a_row += 1
            self._cost_s = allowed_s
            self._pool.relieve(task)
            log.error("solve_overran", area=job.setup.area.name, allowed_s=allowed_s)
            self._fail(job, f"the solve took more than {allowed_s:g} s and was given up")

    def _skip(self, job: Job) -> None:
        view = self._view
        view.windows_skipped += 1
        if self._recorder and job.batch.size:
            self._recorder.record(self._recorder.part, job.batch, {"state": None})
        if self._throttle.allows("skip"):
            log.warning("window_skipped", area=view.area.name, so_far=view.windows_skipped)

    def _go_on(self) -> None:
        self._task = self._job = None
        last = self._stopping and not self._waiting
        if self._unsaved and (last or self._keeper.wants(self._next_id, time.monotonic())):
            self._unsaved, engine = False, self._engine
            self._run(lambda: engine.solver().snapshot(brief=True), partial(self._save, last))
        elif self._waiting:
            self._start(self._waiting.popleft())

    def _start(self, job: Job) -> None:
        self._job, job.next_id = job, self._next_id
        job.resume_from, self._resume_from = self._resume_from, None
        if job.resume_from or self._engine.next_id < job.next_id:
            self._continuous = None
        if self._recorder and job.batch.size:
            job.part = self._recorder.part
            job.journal = self._continuous != (job.part, id(job.setup))
        if self._cost_s is None and job.batch.link_count > _MANY_LINKS:
            self._cost_s = 2 * SLOW_S
        self._run(partial(job.run, self._engine), partial(self._finish, job))

    def _run(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        self._served_s = max(self._served_s, self._pool.served_s)  # idling earns no credit
        slow = (self._cost_s or 0.0) > SLOW_S
        self._task = self._pool.submit(work, done, self._served_s if slow else None)

    def _save(self, last: bool, snapshot: dict[str, Any] | Exception) -> None:
        if isinstance(snapshot, Exception):
            log.error("snapshot_failed", area=self._view.area.name, exc_info=snapshot)
        else:
            self._keeper.save(Saved(self._end_s, snapshot), self._next_id, last)
        self._unsaved = not last and self._stopping
        self._go_on()

    def _finish(self, job: Job, result: JobResult | Exception) -> None:
        if job is not self._job:  # it was given up
            self._stuck_solves -= 1
        elif isinstance(result, Exception):
            if self._throttle.allows("error"):
                log.error("solve_failed", area=job.setup.area.name, exc_info=result)
            self._throws_in_a_row += 1
            if self._throws_in_a_row > 1:  # what it starts from may be the cause
                self._last_solved = self._keeper.saved = None
            self._fail(job, f"the solve failed with {type(result).__name__}; see the log")
        else:
            self._succeed(job, result)

    def _succeed(self, job: Job, outcome: JobResult) -> None:
        self._next_id, self._end_s = max(self._next_id, outcome.report.next_id), job.batch.end_s
        if job.batch.size:
            self._last_solved, self._unsaved, self._sound = outcome.report, True, True
            self._continuous, self._throws_in_a_row = (job.part, id(job.setup)), 0
            self._view.solve_durations.observe(outcome.solve_s)
            # Half the last cost stays, since an area's solves are slow only now and then.
            self._cost_s = max(outcome.busy_s, (self._cost_s or 0.0) / 2)
            self._served_s += outcome.busy_s
            if outcome.solve_s < job.setup.area.window_s:
                self._overruns_in_a_row = 0
            if self._recorder:
                self._recorder.record(job.part, job.batch, outcome.state_before)
        self._deliver(outcome)
        self._go_on()

    def _fail(self, job: Job, reason: str) -> None:
        """The old solver is half updated, or still running: a new one takes up its last results."""
        self._engine = Engine(job.setup, self._keeper.saved)
        self._unsaved = False
        self._sound = False
        self._resume_from, self._continuous = self._last_solved, None
        if self._recorder and job.batch.size:
            self._recorder.record(job.part, job.batch, {"state": None})
        span_s = job.batch.start_s, job.batch.end_s
        report = Report(*span_s, Status.ERROR, reason, next_id=self._next_id)
        message = to_message(job.setup.area, report, 0.0)
        self._deliver(JobResult(report, message, to_json(message)))
        self._go_on()
