"""Keeps the ids of transmitters that pass each other.

Side by side, their levels cannot tell them apart. So each id has a constant-velocity Kalman filter
over its places, and two tracks trade ids if the other's course fits them better.
"""

import itertools
import math
from collections.abc import Sequence

from fusiond.tracking.tracks import Course, Track

_SPEED_PER_S = 0.25  # in decorrelation distances: the deviation of a speed that is not known
_CREEP_PER_S = 0.025  # the same, for one that seems to stand
_TURN_S = 300.0  # in which a velocity changes by as much as itself
_RESOLVED = 4.0  # deviations. Nearer to each other than that, places say little of who is who
_ALIKE_S = 5.0  # for which the errors of places are the same
_TRADE_NATS = 0.1


def keep_courses(tracks: Sequence[Track], time_s: float, decorrelation_m: float) -> None:
    speed_m2_s2 = (_SPEED_PER_S * decorrelation_m) ** 2
    elapsed_s = max((time_s - x.course.time_s for x in tracks if x.course), default=0.0)
    for track in tracks:
        if course := track.course:
            speed_m_s = math.hypot(
                course.east_m_s, course.north_m_s, _CREEP_PER_S * decorrelation_m
            )
            _predict(course, time_s, speed_m_s**2 / _TURN_S)
    for one, other in itertools.combinations([x for x in tracks if x.id], 2):
        if (a := one.course) and (b := other.course):
            kept, traded = _cost(a, one) + _cost(b, other), _cost(a, other) + _cost(b, one)
            if traded < kept - _TRADE_NATS:
                one.id, one.course, other.id, other.course = other.id, b, one.id, a
    for track in tracks:
        variance_m2 = track.deviation_m**2
        if track.course:
            gap = min(track.apart(other, 0.0) for other in tracks if other is not track)
            variance_m2 *= 1 + (_RESOLVED / (gap + 1e-9)) ** 4
            _update(track.course, track, variance_m2 * max(_ALIKE_S / (elapsed_s + 1e-9), 1.0))
        else:
            track.course = Course(time_s, track.x_m, track.y_m, variance_m2, speed_m2_s2)


def _predict(course: Course, time_s: float, noise_m2_s3: float) -> None:
    step_s, course.time_s = time_s - course.time_s, time_s
    course.x_m += step_s * course.east_m_s
    course.y_m += step_s * course.north_m_s
    course.place_m2 += step_s * (2 * course.mixed_m2_s + step_s * course.speed_m2_s2)
    course.place_m2 += noise_m2_s3 * step_s**3 / 3
    course.mixed_m2_s += step_s * (course.speed_m2_s2 + noise_m2_s3 * step_s / 2)
    course.speed_m2_s2 += noise_m2_s3 * step_s


def _cost(course: Course, track: Track) -> float:
    variance_m2 = course.place_m2 + track.deviation_m**2 + 1e-12
    off_m = math.hypot(track.x_m - course.x_m, track.y_m - course.y_m)
    return off_m**2 / (2 * variance_m2) + math.log(variance_m2)


def _update(course: Course, track: Track, variance_m2: float) -> None:
    total_m2 = course.place_m2 + variance_m2 + 1e-12
    gain, gain_per_s = course.place_m2 / total_m2, course.mixed_m2_s / total_m2
    east_m, north_m = track.x_m - course.x_m, track.y_m - course.y_m
    course.x_m, course.y_m = course.x_m + gain * east_m, course.y_m + gain * north_m
    course.east_m_s += gain_per_s * east_m
    course.north_m_s += gain_per_s * north_m
    course.speed_m2_s2 = max(course.speed_m2_s2 - gain_per_s * course.mixed_m2_s, 0.0)
    course.place_m2, course.mixed_m2_s = (
        (1 - gain) * course.place_m2,
        (1 - gain) * course.mixed_m2_s,
    )
