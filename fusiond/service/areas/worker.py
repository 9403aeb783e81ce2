"""Solves one area's windows off the event loop: one at a time, and the newest first."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import structlog

from fusiond.formats.estimate import to_json, to_message
from fusiond.service.areas.pool import SolverPool
from fusiond.service.board import AreaView
from fusiond.service.logs import Throttle
from fusiond.service.storage.recorder import Recorder
from fusiond.service.storage.state import Saved, SavePlan, StateFile
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report, Status
from fusiond.windows.batch import Batch

log = structlog.get_logger()

_MOST_STUCK_SOLVES = 3  # each holds a thread for as long as it runs


class Outcome(NamedTuple):
    report: Report
    message: dict[str, Any]
    payload: bytes
    solve_s: float = 0.0
    state_before: dict[str, Any] | None = None  # for the recording's journal
    state_after: dict[str, Any] | None = None  # for the state file


@dataclass(slots=True)
class _Job:
    batch: Batch
    solver: AreaSolver
    resume_from: Report | None
    journal: bool
    started_s: float | None = None  # set by its thread, since waiting for one is no overrun


class Worker:
    def __init__(
        self,
        view: AreaView,
        new_solver: Callable[[], AreaSolver],
        pool: SolverPool,
        deliver: Callable[[Outcome], None],
        state_file: StateFile | None,
        recorder: Recorder | None,
    ) -> None:
        self._view, self._area = view, view.area
        self._new_solver = new_solver
        self._pool = pool
        self._deliver = deliver
        self._state_file = state_file
        self._recorder = recorder
        self._solver = new_solver()
        self._save_plan = SavePlan(self._area.name, time.monotonic())
        self._throttle = Throttle()
        self._job: _Job | None = None
        self._waiting: Batch | None = None
        self._saved: Saved | None = None
        self._last_solved: Report | None = None
        self._resume_from: Report | None = None
        self._continuous = False  # whether the solver's state follows from the recorded windows
        self._stuck_solves = 0
        self._throws_in_a_row = 0
        self._overruns_in_a_row = 0

    @property
    def idle(self) -> bool:
        return self._job is None

    def restore(self, saved: Saved | None) -> None:
        """Starts from this state, or else from the state file."""
        file = None if saved else self._state_file
        if (saved := file.load() if file else saved) is None:
            return
        try:
            if file and (doubt := self._solver.doubt_about(saved.solver)):
                log.warning("state_of_another_site", area=self._area.name, why=doubt.reason)
                if doubt.useless:
                    file.move_to(".foreign")
                    return
            self._solver.restore(saved.solver)
        except Exception as error:
            self._solver = self._new_solver()
            if self._state_file:
                self._state_file.set_aside(error)
        else:
            self._saved = saved
            log.info("state_restored", area=self._area.name)

    def offer(self, published: Report) -> None:
        """Starts from a retained estimate, unless this instance knows something newer."""
        if self._last_solved is None and (not self._saved or published.end_s > self._saved.end_s):
            self._resume_from = published
            log.info("resuming_from_estimate", area=self._area.name)

    def retire(self) -> Saved | None:
        """Stops, and saves the state as it stands; a solve that is still running is given up."""
        for batch in (self._job.batch if self._job else None, self._waiting):
            if batch is not None:
                self._skip(batch)
        if self.idle and self._last_solved and not self._resume_from:
            self._save(Saved(self._last_solved.end_s, self._solver.snapshot()))
        self._job = self._waiting = None
        return self._saved

    def submit(self, batch: Batch) -> None:
        if self._recorder and batch.size:
            self._recorder.record(batch)
        if self.idle:
            self._start(batch)
            return
        if self._waiting is not None:
            if self._waiting.size and not batch.size:  # an empty window has less to say
                batch, self._waiting = self._waiting, batch
            self._skip(self._waiting)
        self._waiting = batch

    def check_overrun(self, steady_s: float) -> None:
        job = self._job
        if job is None or job.started_s is None:
            return
        # It doubles, so that an area which is merely slow gets its estimates in the end.
        allowed_s = 1.5 * max(self._area.window_s, 1.0) * 2**self._overruns_in_a_row
        if steady_s - job.started_s > allowed_s and self._stuck_solves < _MOST_STUCK_SOLVES:
            self._stuck_solves += 1
            self._overruns_in_a_row += 1
            self._pool.replace_threads()
            log.error("solve_overran", area=self._area.name, allowed_s=allowed_s)
            self._fail(job, f"the solve took more than {allowed_s:g} s and was given up")

    def _skip(self, batch: Batch) -> None:
        self._view.windows_skipped += 1
        if self._recorder and batch.size:
            self._recorder.note(batch, None)
        if self._throttle.allows("skip"):
            log.warning("window_skipped", area=self._area.name, so_far=self._view.windows_skipped)

    def _start(self, batch: Batch) -> None:
        job = self._job = _Job(batch, self._solver, None, journal=False)
        if batch.size:
            job.resume_from, self._resume_from = self._resume_from, None
            job.journal = bool(self._recorder and (job.resume_from or not self._continuous))
        future = self._pool.submit(lambda: self._solve(job))
        future.add_done_callback(lambda done: self._finish(job, done))

    def _solve(self, job: _Job) -> Outcome:
        """On a solver thread."""
        job.started_s = time.monotonic()
        window = job.batch.window()
        if job.resume_from:
            job.solver.resume(job.resume_from)
        before = job.solver.snapshot() if job.journal else None
        began_s = time.perf_counter()
        report = job.solver.solve(window)
        solve_s = time.perf_counter() - began_s
        ids = report.next_id, [t.id for t in report.transmitters if not t.named]
        save = not window.empty and job is self._job and self._save_plan.wants(ids, job.started_s)
        message = to_message(self._area, report, solve_s * 1000)
        after = job.solver.snapshot() if save else None
        return Outcome(report, message, to_json(message), solve_s, before, after)

    def _finish(self, job: _Job, done: asyncio.Future[Outcome]) -> None:
        if done.cancelled():
            return
        error = done.exception()
        if job is not self._job:  # it was given up
            self._stuck_solves -= 1
        elif error is not None:
            if self._throttle.allows("error"):
                log.error("solve_failed", area=self._area.name, exc_info=error)
            self._throws_in_a_row += 1
            if self._throws_in_a_row > 1:  # what it starts from may be the cause
                self._last_solved = self._saved = None
            self._fail(job, f"the solve failed with {type(error).__name__}; see the log")
        else:
            self._succeed(job, done.result())

    def _succeed(self, job: _Job, outcome: Outcome) -> None:
        if job.batch.size:
            self._last_solved = outcome.report
            self._continuous, self._throws_in_a_row = True, 0
            self._view.solve_durations.observe(outcome.solve_s)
            if outcome.solve_s < self._area.window_s:
                self._overruns_in_a_row = 0
        if self._recorder and outcome.state_before is not None:
            self._recorder.note(job.batch, outcome.state_before)
        if outcome.state_after is not None:
            self._save(Saved(job.batch.end_s, outcome.state_after))
        self._go_on(outcome)

    def _fail(self, job: _Job, reason: str) -> None:
        """The old solver is half updated, or still running: a new one takes up its last results."""
        self._solver = self._new_solver()
        if self._saved:
            self._solver.restore(self._saved.solver)
        self._resume_from, self._continuous = self._last_solved, False
        if self._recorder and job.batch.size:
            self._recorder.note(job.batch, None)
        report = Report(job.batch.start_s, job.batch.end_s, Status.ERROR, reason)
        message = to_message(self._area, report, 0.0)
        self._go_on(Outcome(report, message, to_json(message)))

    def _go_on(self, outcome: Outcome) -> None:
        waiting, self._waiting, self._job = self._waiting, None, None
        if waiting is not None:
            self._start(waiting)
        self._deliver(outcome)

    def _save(self, saved: Saved) -> None:
        self._saved = saved
        if self._state_file:
            self._state_file.save(saved)
