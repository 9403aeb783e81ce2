"""`fusiond.replay`: the daemon's pipeline on a file, for callers in Python."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fusiond.config.reader import load_site
from fusiond.formats.estimate import to_message
from fusiond.formats.playback import solve_windows
from fusiond.formats.recorded import read_windows
from fusiond.formats.recording import read_journal
from fusiond.formats.tables.timed import Tally
from fusiond.service.areas.setup import set_up_areas
from fusiond.tracking.area import AreaSolver


def replay(
    site: str | os.PathLike[str],
    samples: str | os.PathLike[str],
    *,
    areas: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
) -> Iterator[dict[str, Any]]:
    """Yields the estimate of each window that has samples, as the daemon would publish it.

    Args:
        site: the site file. Its calibrations are used.
        samples: a CSV file of samples, or a recording.
        areas: the names of those to replay. By default all.
        columns: the header of each field that has an unusual one, such as {"rss_dbm": "RX level"}.

    Raises:
        ValueError: a file is wrong. Rows that are left out only give a warning.
    """
    loaded, path, tally = load_site(Path(site)), Path(samples), Tally()
    setups = set_up_areas(loaded, Path(site), [areas] if isinstance(areas, str) else areas)
    _warn(*loaded.warnings, *(each for setup in setups.values() for each in setup.warnings))
    chosen = {name: setup.area for name, setup in setups.items()}
    solvers = {name: AreaSolver(setup.area, setup.calibration) for name, setup in setups.items()}
    windows, journal = read_windows(path, chosen, tally, columns=columns), read_journal(path)
    for name, report, solve_ms in solve_windows(windows, solvers, journal, cold=False):
        yield to_message(chosen[name], report, solve_ms)
    _warn(*journal.problems, *tally.messages)


def _warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
