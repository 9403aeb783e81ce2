"""A source: a transmitter, or several that have never been heard apart."""

import math
from dataclasses import dataclass, field

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.estimator.posterior.belief import SEEDS
from fusiond.estimator.posterior.memory import size_of
from fusiond.stored import Amount, Count
from fusiond.tracking.filter.levels import (
    EVIDENCE_ROWS,
    INTERFERENCE,
    INTERFERENCE_VARIANCE,
    READING,
    SLOPE,
)
from fusiond.tracking.filter.motion import AGE_S, CHANCES, SPEEDS
from fusiond.tracking.filter.updating import age_evidence
from fusiond.tracking.tracks import Track

# Rows of what its last solve has left at each sensor: the level that it was solved with, the
# residual in dB, and its part of the sensor's gain as looks and their sum.
SOLVED, RESIDUAL, GAIN_LOOKS, GAIN_SUM = range(4)
_UNSOLVED = np.array([math.nan, 0, 0, 0])
# Shadowing is correlated and the sampler misses modes, most of all those of many transmitters. So
# the evidence for a count is tempered, and each transmitter is credited with a little.
_TRUST, _HIDING_NATS = 0.5, 0.55
_UNTRIED_NATS = 2.0  # by which each count that was not tried is less likely than the one before
_LOOK_MOVE, _LOOK_SHARE = 2.0, 0.7  # in decorrelation distances, and of the sensors' spacing
ANY_MOVE = 2 * _LOOK_MOVE
_MISSED_START_NATS, _MISSED_END_NATS = -3.5, -10.0  # the log odds of either, in one look


def no_evidence(size: int) -> Floats:
    evidence = np.zeros((EVIDENCE_ROWS, size))
    evidence[0] = np.nan
    return evidence


def check_levels(evidence: Floats, states: Floats) -> None:
    """Of one source, or of several."""
    if evidence.shape[-2:-1] != (EVIDENCE_ROWS,) or states.shape != (
        *evidence.shape[:-2],
        CHANCES + SPEEDS,
    ):
        raise ValueError("the levels do not match their sources")
    if (evidence < 0).any() or not (states >= 0).all():
        raise ValueError("a power or a variance is negative")


@dataclass(slots=True)
class Source:
    # As the likeliest hypothesis in which it is on has them, or had them when it went off.
    evidence: Floats
    state: Floats
    prior: Floats  # of its levels, from its place
    solved: Floats
    heard_s: float = 0.0
    solved_s: float = 0.0
    log_prior: dict[int, float] = field(default_factory=dict)  # by count
    log_evidence: dict[int, float] = field(default_factory=dict)
    tracks: list[Track] = field(default_factory=list)  # as many as are listed
    lapsed: list[Track] = field(default_factory=list)  # whose ids its tracks may take over
    # The source that it may be a changed form of, and how far apart their places may then be.
    predecessor: int | None = None
    gate: Amount = 1e9
    part: Floats | None = None  # the evidence of the rest of the predecessor, if that has split
    seeds: Floats | None = None  # samples of its last belief
    moments: Floats | None = None  # of the same, for the next solve to start from
    windows: Count = 0  # in which it has been listed
    sure_windows: Count = 0  # of those, with no hypothesis against it
    moved: Amount = 0.0  # decorrelation distances, since its last solve
    weighed_with: Count = 0  # sound sensors, when its count was last weighed
    # Where its present look began, if the site has had one, and the decorrelation distances since.
    look_m: list[float] = field(default_factory=list)
    travelled: Amount = 0.0
    from_start: bool = False  # it was on when its stream began
    repeats_look: bool = False  # its name has expired and come back, where it was before
    reason: str | None = None  # why its place is in doubt
    bad_fit: bool = False
    crowded: bool = False  # it seems to hold more transmitters than are allowed
    path_loss: list[float] = field(
        default_factory=list
    )  # α, the attenuation, and the scatter in dB

    @classmethod
    def new(cls, state: Floats, size: int, log_prior: dict[int, float]) -> "Source":
        prior = np.zeros((SLOPE + 1, size))
        prior[0] = np.nan
        return cls(
            no_evidence(size),
            state,
            prior,
            _UNSOLVED[:, None].repeat(size, axis=1),
            log_prior=log_prior,
        )

    def __post_init__(self) -> None:
        check_levels(self.evidence, self.state)
        size = self.evidence.shape[-1]
        if self.evidence.ndim != 2 or (self.prior.shape, self.solved.shape) != (
            (SLOPE + 1, size),
            (len(_UNSOLVED), size),
        ):
            raise ValueError("a source's arrays do not match")
        if len(self.path_loss) not in (0, 3) or len(self.look_m) not in (0, 2):
            raise ValueError("a source is incomplete")
        unknowns = size_of(len(self.tracks))
        shapes = [None if x is None else x.shape for x in (self.seeds, self.moments)]
        if self.seeds is not None and shapes != [(unknowns, SEEDS), (unknowns + 1, unknowns)]:
            raise ValueError("a source's samples do not match its tracks")

    def keep(self, columns: Indices) -> None:
        """-1 is a new column."""
        self.evidence = with_columns(self.evidence, columns, no_evidence(1))
        self.prior = with_columns(self.prior, columns, no_evidence(1)[:INTERFERENCE_VARIANCE])
        self.solved = with_columns(self.solved, columns, _UNSOLVED[:, None])
        if self.part is not None:
            self.part = with_columns(self.part, columns, no_evidence(1))

    def returned(self, louder: float, time_s: float, setting: Floats) -> tuple[Floats, Floats]:
        """Its evidence and its state, if it is back now and stronger by so many nepers."""
        evidence, state, off_s = self.evidence.copy(), self.state.copy(), time_s - self.heard_s
        evidence[READING] += math.expm1(louder) * np.fmax(
            evidence[READING] - evidence[INTERFERENCE], 0
        )
        age_evidence(
            evidence, self.prior, state, float(off_s), setting, np.full_like(evidence[:2], np.nan)
        )
        state[AGE_S] = 0.0
        return evidence, state

    @property
    def only_id(self) -> str | None:
        return self.tracks[0].id if len(self.tracks) == 1 else None

    def allow(self, counts: range) -> None:
        """Each count that its prior lacks goes on as the two before it do."""
        prior = self.log_prior
        for count in counts:
            last = prior.get(count - 1, max(prior.values()))
            prior.setdefault(count, last + min(last - prior.get(count - 2, last), 0.0))

    @property
    def taught(self) -> bool:
        return bool(self.look_m)

    @property
    def has_travelled(self) -> bool:
        return self.travelled > _LOOK_MOVE

    def is_elsewhere(self, spacing_m: float) -> bool:
        """Walls and streets shadow a whole neighbourhood, so a new look takes a long move."""
        if not (self.taught and self.has_travelled):
            return False
        return math.dist(self.look_m, self._place_m()) > _LOOK_SHARE * spacing_m

    def begin_look(self) -> None:
        self.look_m, self.travelled = self._place_m(), 0.0

    def close_look(self) -> None:
        """What it has shown of the gains and of its count is final."""
        self.solved[GAIN_LOOKS:] = 0.0
        self.keep_count()

    def keep_count(self) -> None:
        """Its evidence passes into its prior, since the next is of other shadowing."""
        credit, listed = _HIDING_NATS * bool(self.log_evidence), len(self.tracks)
        logs = {count: nats - credit * count for count, nats in self.log_posterior().items()}
        top = max(logs.values())
        self.log_prior = {
            count: max(nats - top, _MISSED_START_NATS if count > listed else _MISSED_END_NATS)
            for count, nats in logs.items()
        }
        self.log_evidence = {}

    def _place_m(self) -> list[float]:
        return [self.tracks[0].x_m, self.tracks[0].y_m] if self.tracks else [0.0, 0.0]

    def log_posterior(self) -> dict[int, float]:
        """By count, up to a constant."""
        tried = self.log_evidence or {max(len(self.tracks), 1): 0.0}
        nearest = {count: min(tried, key=lambda n: abs(n - count)) for count in self.log_prior}
        return {
            count: nats
            + _TRUST * (tried[nearest[count]] - _UNTRIED_NATS * abs(count - nearest[count]))
            + _HIDING_NATS * count * bool(self.log_evidence)
            for count, nats in self.log_prior.items()
        }

    def count_chances(self) -> list[float]:
        """By count from 0."""
        logs = self.log_posterior()
        top = max(logs.values())
        weights = [math.exp(logs.get(count, -math.inf) - top) for count in range(max(logs) + 1)]
        total = sum(weights)
        return [each / total for each in weights]


def with_columns(array: Floats, columns: Indices, blank: Floats) -> Floats:
    blanks = np.broadcast_to(blank, (*array.shape[:-1], 1))
    return np.concatenate([array, blanks], axis=-1).take(columns, axis=-1)
