"""Solves a file's windows as the daemon did, or would have."""

import time
from collections.abc import Iterator, Mapping

from fusiond.errors import InputError
from fusiond.formats.estimate import rfc3339
from fusiond.formats.recording import Journal
from fusiond.text import quoted
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report, Status
from fusiond.windows.window import Window


def solve_windows(
    windows: Iterator[tuple[str, Window]],
    solvers: Mapping[str, AreaSolver],
    journal: Journal,
    cold: bool,
) -> Iterator[tuple[str, Report, float]]:
    """Each window's area, its report, and the milliseconds that it took.

    What goes wrong on the way is added to the journal's problems.
    """
    unloaded = set(solvers)
    for name, window in windows:
        solver, key = solvers[name], (name, window.start_s)
        if name in unloaded:
            solver.warm_up()
            unloaded.remove(name)
        if key in journal.skipped:
            continue
        if cold:
            solver.reset()
        if journal.settings.get(key) not in (None, solver.settings_digest):
            journal.problems.append(
                f"from {rfc3339(window.start_s)}, area {quoted(name)} was solved with another site "
                "file or calibration than this one, so its estimates differ from those published"
            )
        if key in journal.states:
            try:
                solver.restore(journal.states[key])
            except (ValueError, LookupError, TypeError) as error:
                solver.reset()
                journal.problems.append(f"a state in the journal is damaged: {error!r}")
        began_s = time.perf_counter()
        try:
            report = solver.solve(window)
        except InputError:
            raise
        except Exception as error:  # as in the daemon, a fault of ours costs one window
            solver.reset()
            reason = f"the solve failed with {error!r}"
            journal.problems.append(f"{name} at {rfc3339(window.start_s)}: {reason}")
            report = Report(window.start_s, window.end_s, Status.ERROR, reason)
        yield name, report, (time.perf_counter() - began_s) * 1000
