"""An area's status and path loss, from the sources that it lists."""

from collections.abc import Sequence
from statistics import fmean

from fusiond.estimator.doubts import limit_reason
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION
from fusiond.model.units import NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.text import quoted
from fusiond.tracking import floors
from fusiond.tracking.filter import levels
from fusiond.tracking.filter.motion import FADING, FLOORS
from fusiond.tracking.locating import is_exact
from fusiond.tracking.report import Status
from fusiond.tracking.sources import Source
from fusiond.tracking.stream import DOUBTED_CHANCE, FEWEST_SENSORS, Stream

Verdict = tuple[Status, str | None]

_MAYBE_FLOORS = (
    f"these levels may be a transmitter or only the sensors' noise floors. {floors.HOW_TO_SETTLE}"
)
_FAINT = 20.0  # times a floor


def of_source(source: Source) -> Verdict:
    if source.reason is None:
        return Status.OK, None
    return Status.BAD_FIT if source.bad_fit else Status.AMBIGUOUS, source.reason


def of_sum(stream: Stream, allowed: tuple[int, int]) -> Verdict:
    if not (listed := [each for each in stream.listed() if each.tracks]):
        return (Status.AMBIGUOUS, _MAYBE_FLOORS) if stream.floors_in_doubt else (Status.OK, None)
    if stream.chance_of_fewer() > DOUBTED_CHANCE:
        return Status.AMBIGUOUS, _why_maybe_floors(stream, listed[-1])
    if any(_is_like_floors(stream, each) for each in listed):
        return Status.AMBIGUOUS, _MAYBE_FLOORS
    if doubted := [each for each in listed if each.reason]:
        return of_source(doubted[0])
    count = sum(len(each.tracks) for each in listed)
    if count == allowed[1] and (count > max(allowed[0], 1) or listed[0].crowded):
        return Status.COUNT_AT_LIMIT, limit_reason(count)
    return Status.OK, None


def _is_like_floors(stream: Stream, source: Source) -> bool:
    """It was always on, is as steady as floors are, and lies not far over their guesses."""
    steady = source.state.item(FADING) < (floors.JITTER_DB * NEPERS_PER_DB) ** 2
    if not (source.from_start and steady) or is_exact(source):
        return False
    faint = source.evidence[levels.READING] < _FAINT * source.evidence[levels.INTERFERENCE]
    unseen = floors.unseen(stream.floors, stream.hypotheses[0].evidence[FLOORS])
    return bool((faint & unseen).mean() > 0.5)


def _why_maybe_floors(stream: Stream, source: Source) -> str:
    if floors.unseen(stream.floors, stream.hypotheses[0].evidence[FLOORS]).any():
        return _MAYBE_FLOORS
    rises = source.evidence[levels.READING] / (source.evidence[levels.INTERFERENCE] + 1e-300)
    loudest = max(
        zip(rises.tolist(), stream.sensors.names, strict=True), key=lambda x: x[0] > 0 and x[0]
    )[1]
    return (
        f"the rise at sensor {quoted(loudest)} may be a change of its noise floor or gain and no "
        "transmitter, since the others hardly hear it. "
        "A floor_dbm in each sample rules out the first"
    )


def too_few(sensors: int, of_sums: bool) -> Verdict:
    reason = "usable readings" + ("" if of_sums else " of any one name")
    reason += " came from " + ("1 sensor" if sensors == 1 else f"{sensors} sensors")
    if sensors >= FEWEST_SENSORS:
        return Status.TOO_FEW_SENSORS, f"{reason}, too few for the transmitters being followed"
    return Status.TOO_FEW_SENSORS, f"{reason}; at least {FEWEST_SENSORS} are needed"


def path_loss(site: SiteModel, sources: Sequence[Source]) -> tuple[float, float, float]:
    """α, the attenuation, and the scatter of one window: the mean over what is on the air."""
    if found := [each.path_loss for each in sources if each.tracks and each.path_loss]:
        alpha, attenuation, scatter_db = map(fmean, zip(*found, strict=True))
        return alpha, attenuation, scatter_db
    usual = site.propagation()
    return usual.value(ALPHA), usual.value(ATTENUATION), usual.shadowing_db
