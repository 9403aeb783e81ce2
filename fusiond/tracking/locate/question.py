"""What is asked of a locator.

Summed power at fixed sensors that hear all round has two solvers of its own, for their speed with
several transmitters: one with a survey's maps and one without. A third takes every other link.
"""

from typing import NamedTuple, Protocol

from fusiond.config.site import Bounds
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.links.solving import Single
from fusiond.estimator.problem import Floats, Normal
from fusiond.knowledge.site import Contribution
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.separate.hearing import Hearing
from fusiond.tracking.separate.receivers import Flags

INDEPENDENCE = 0.8  # of a sensor's error from its neighbours'


class Carry(NamedTuple):
    """How the places of the last solve bear on this one."""

    keep: float  # the power to which their belief is raised
    wander_m: float  # along each axis, since then
    worth: float  # the power to which this window's likelihood is raised


class Question(NamedTuple):
    """Arrays have a row for each sensor of the hearing."""

    time_s: float
    sensors: tuple[str, ...]
    positions_m: Floats
    hearing: Hearing
    trusted: Flags  # the others get a residual, and no say
    fresh: Flags  # heard in this window
    gains_db: Floats  # that were learned on the air
    bounds_m: Bounds
    counts: tuple[int, int]
    log_count_prior: Floats  # by count from 0: it chooses the count whose places are given
    alpha: Normal
    attenuation_db_per_km: Normal
    log_shadowing: Normal
    power_dbm: Normal | None
    packets: bool  # the levels are of decoded packets, which have no floor unless one is given
    clear: Flags  # the sensors whose floor, if it is not known, is known to be far below
    carry: Carry
    power_name: str | None  # by which its power is known
    own: Contribution  # what it has taught, which is left out of its priors
    silence: float = 0.0  # the chance that a sensor which listens has had its turn to report
    # Where rows are the posts of a route. They are NaN and 0 in the other rows.
    bearings_deg: Floats | None = None
    correlations_m: Floats | None = None
    thorough: bool = False  # search for the count as if there were no start


class Answer(NamedTuple):
    estimate: Estimate
    scene: Scene  # from which the next solve starts
    shares: Floats  # of each reading, the part that the transmitters give
    single: Single | None = None  # from the solver of links, if it found one transmitter
    linked_sensors: tuple[str, ...] = ()  # by its rows, with those that were silent


class Locator(Protocol):
    averages: bool  # whether it takes a signature's mean levels, or else those of one window

    def warm_up(self) -> None:
        """Loads its compiled code."""

    def locate(self, question: Question, last: Scene | None) -> Answer: ...
