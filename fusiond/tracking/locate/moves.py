"""Tells when a name's older readings are from a place that it has left.

The new readings and the old are located each by themselves, and then together. It has moved if two
places explain them so much better than one that this outweighs the odds against a leap.
"""

import numpy as np

from fusiond.tracking.locate.question import Locator, Question
from fusiond.tracking.separate.receivers import Flags

_LEAP_NATS = 4.0
_MISSED_NATS, _MOST_MISSED = 1.0, 4  # for each sensor that should have heard it again by now


def has_moved(locator: Locator, question: Question, new: Flags, overdue: int) -> bool:
    parts = question.trusted & new, question.trusted & ~new
    if not all(part.any() for part in parts):
        return False
    question = question._replace(silence=0.0, counts=(1, 1), log_count_prior=np.zeros(2))
    together, *apart = (
        locator.locate(question._replace(trusted=part), None).estimate.log_evidence[1]
        for part in (question.trusted, *parts)
    )
    return sum(apart) - together + _MISSED_NATS * min(overdue, _MOST_MISSED) > _LEAP_NATS
