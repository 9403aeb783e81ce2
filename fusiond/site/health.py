"""What is said of a sensor."""

from enum import StrEnum


class Health(StrEnum):
    OK = "ok"
    OUTLIER = "outlier"  # its gain is far from what the site file says, and is corrected
    STUCK = "stuck"  # its level does not move; set aside
    SATURATED = "saturated"  # used as a lower bound
    SILENT = "silent"
    CLOCK_SKEW = "clock_skew"
