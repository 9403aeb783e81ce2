"""The seam between an area's bookkeeping and the way that its transmitters are found."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, Protocol

from numpy import bool_
from numpy.typing import NDArray

from fusiond.estimator.estimate import Estimate
from fusiond.windows.window import Readings

FEWEST_SENSORS = 3  # two leave a whole curve of places


class Unchanged(Enum):
    """The readings are so near those last solved that their estimate stands."""

    UNCHANGED = "unchanged"


class Locator(Protocol):
    """Follows one stream of readings: an area's anonymous power, or one named transmitter."""

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[bool_]
    ) -> Estimate | Unchanged | None:
        """The estimate after these readings, or None if too few are usable.

        Rows that are not `trusted` get a residual and no weight; a residual that cannot be
        known is NaN. What is carried from earlier calls ages by the time that has passed.
        A row with a sample count of 0 repeats the last reading of a sensor that has not reported.
        """

    def snapshot(self) -> dict[str, Any]:
        """All that is carried, as JSON values."""

    def restore(self, snapshot: Mapping[str, Any]) -> None: ...

    def resume(self, time_s: float, estimate: Estimate) -> None:
        """Start warm from an estimate alone, such as one that another instance published."""
