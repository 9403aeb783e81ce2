"""What commands say on standard error about the files that they read."""

import sys
from pathlib import Path

from fusiond.formats.tables.timed import Tally


def warn(*warnings: str) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def account_for(path: Path, tally: Tally) -> None:
    warn(*tally.messages)
    if tally.rejected:
        reasons = ", ".join(f"{count} {reason}" for reason, count in tally.rejected.most_common())
        total = tally.rejected.total()
        print(f"{path}: {tally.used} rows used, {total} rejected: {reasons}", file=sys.stderr)
