"""What happens to one window on a solver thread."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusiond.formats.estimate import to_json, to_message
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.storage.recorder import Part
from fusiond.service.storage.state import Saved
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report
from fusiond.windows.batch import Batch


class JobResult(NamedTuple):
    report: Report
    message: dict[str, Any]
    payload: bytes
    solve_s: float = 0.0
    busy_s: float = 0.0  # with all that goes with a solve
    state_before: dict[str, Any] | None = None  # for the recording's journal


class Engine:
    """An area's solver, built when it is first needed. One thread at a time may use it."""

    def __init__(self, setup: AreaSetup, start: AreaSolver | Saved | None) -> None:
        self._setup = setup
        self._solver = start if isinstance(start, AreaSolver) else None
        self._saved = start if isinstance(start, Saved) else None

    @property
    def next_id(self) -> int:
        return self._solver.next_id if self._solver else 0

    def solver(self, setup: AreaSetup | None = None) -> AreaSolver:
        """With another setup, it keeps what it has learned."""
        setup = setup or self._setup
        if self._solver is None or setup is not self._setup:
            solver = AreaSolver(setup.area, setup.calibration)
            if self._solver:
                solver.take_over(self._solver)
            elif self._saved:
                solver.restore(self._saved.solver)
            self._setup, self._solver, self._saved = setup, solver, None
        return self._solver


@dataclass(slots=True)
class Job:
    batch: Batch
    setup: AreaSetup
    resume_from: Report | None = None
    next_id: int = 1  # ids below it may have been published
    part: Part | None = None  # of the recording
    journal: bool = False

    def run(self, engine: Engine) -> JobResult:
        began_s = time.perf_counter()
        window = self.batch.window()
        solver = engine.solver(self.setup)
        if self.resume_from:
            solver.resume(self.resume_from)
        solver.skip_ids(self.next_id)
        before = (
            {"settings": solver.settings_digest, "state": solver.snapshot()}
            if self.journal
            else None
        )
        solving_s = time.perf_counter()
        report = solver.solve(window)
        solve_s = time.perf_counter() - solving_s
        message = to_message(self.setup.area, report, solve_s * 1000)
        payload = to_json(message)
        return JobResult(report, message, payload, solve_s, time.perf_counter() - began_s, before)
