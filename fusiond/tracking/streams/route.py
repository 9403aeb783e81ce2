"""The readings of receivers that move or turn, gathered for a transmitter that stands.

A *post* is a place and a bearing from which a receiver has read the transmitter. Readings that are
much nearer to each other than to the transmitter share their shadowing, and go into one post. The
loudest post stands for the transmitter there, so posts lie close round it and far apart elsewhere.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fusiond import limits
from fusiond.estimator.problem import Floats
from fusiond.stored import Amount, Count
from fusiond.tracking.report import Post
from fusiond.tracking.separate.receivers import Flags
from fusiond.windows import window
from fusiond.windows.window import Readings

X, Y, Z, BEARING, LEVEL, FLOOR, READINGS, HEARD_S = range(8)
COLUMNS = 8
_CORRELATED_SHARE = 0.1  # of a post's distance from the loudest
_NEAREST_SHARE, _NEAREST_M = 0.01, (1.0, 20.0)  # of the route's extent, and the limits of that
_SAME_BEARING_DEG = 7.5
_AVERAGED = 5  # readings of a post
_FEWEST_POSTS = 3  # fewer are the wander of a receiver's GPS
_TELLING_POSTS, _TELLING_DB = 16, 20.0
_NEWS_DB, _NEWS_SHARE = 5.0, 0.04  # a change that is worth a new post; posts that are worth a solve


@dataclass(slots=True)
class Route:
    sensors: list[str] = field(default_factory=list)  # by post
    posts: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    revision: Count = 0  # it grows whenever another solve could give something new
    news: Amount = 0.0  # in posts, since then

    def __post_init__(self) -> None:
        if self.posts.shape != (len(self.sensors), COLUMNS):
            raise ValueError("the posts do not match their sensors")
        if np.isnan(np.delete(self.posts, [BEARING, FLOOR], axis=1)).any():
            raise ValueError("a post has no place or no level")

    def gather(self, time_s: float, readings: Readings, last_places_m: Floats) -> None:
        """`last_places_m` has a row for each of the readings' sensors, or NaN."""
        if readings.poses is None:
            return
        poses, known = readings.poses, set(self.sensors)
        rows = poses[:, window.ROW].astype(np.intp)
        before_m = np.where(np.isnan(last_places_m), readings.positions_m, last_places_m)
        moved = (poses[:, window.X : window.BEARING] != before_m[rows, :2]).any(axis=1)
        roving = set(rows[moved | np.isfinite(poses[:, window.BEARING])].tolist())
        for row, x_m, y_m, bearing_deg, rss_dbm in poses.tolist():
            name = readings.sensors[row := int(row)]
            if row in roving or name in known:
                floor_dbm = math.nan if readings.floors_dbm is None else readings.floors_dbm[row]
                z_m = readings.positions_m[row, 2]
                self._add(name, [x_m, y_m, z_m, bearing_deg, rss_dbm, floor_dbm, 1, time_s])
        if self.news >= max(_NEWS_SHARE * len(self.sensors), 1):
            self.revision, self.news = self.revision + 1, 0.0

    def _add(self, sensor: str, post: list[float]) -> None:
        posts = self.posts
        gaps = np.hypot(posts[:, X] - post[X], posts[:, Y] - post[Y]) / self.correlations_m()
        turns = np.abs((posts[:, BEARING] - post[BEARING] + 180) % 360 - 180) / _SAME_BEARING_DEG
        gaps = np.where(np.isnan(posts[:, BEARING]) == math.isnan(post[BEARING]), gaps, np.inf)
        gaps = np.fmax(2 * gaps, turns)
        gaps[[each != sensor for each in self.sensors]] = np.inf
        if len(gaps) and gaps.min() < 1:
            old = posts[gaps.argmin()]
            change = np.nan_to_num(post - old) / min(old[READINGS] + 1, _AVERAGED)
            change[BEARING] = 0.0 if abs(change[BEARING]) > _SAME_BEARING_DEG else change[BEARING]
            old[:READINGS] += change[:READINGS]
            old[READINGS], old[HEARD_S] = old[READINGS] + 1, post[HEARD_S]
            self.news += abs(change[LEVEL]) / _NEWS_DB
            return
        self.sensors.append(sensor)
        self.posts, self.news = np.vstack([posts, post]), self.news + 1
        if len(self.sensors) > limits.POSTS_PER_ROUTE:
            self._thin()

    def _thin(self) -> None:
        """Drops the older quarter of those posts which have the nearest neighbours."""
        places = self.posts[:, X] + 1j * self.posts[:, Y]
        bearings_deg = np.nan_to_num(self.posts[:, BEARING])
        turns = ((bearings_deg[:, None] - bearings_deg + 180) % 360 - 180) / _SAME_BEARING_DEG
        gaps = np.hypot(2 * np.abs(places[:, None] - places) / self.correlations_m(), turns)
        gaps[np.tril_indices(len(gaps))] = np.inf
        kept = np.ones(len(gaps), dtype=bool)
        while np.count_nonzero(kept) > 0.75 * limits.POSTS_PER_ROUTE:
            older = gaps.argmin() // len(gaps)
            kept[older], gaps[older], gaps[:, older] = False, np.inf, np.inf
        self.keep(kept)

    def keep(self, kept: Flags) -> None:
        if not kept.all():
            self.sensors = [each for each, stays in zip(self.sensors, kept, strict=True) if stays]
            self.posts, self.revision = self.posts[kept], self.revision + 1

    def forget_before(self, time_s: float) -> None:
        if self.sensors:
            self.keep(self.posts[:, HEARD_S] >= time_s)

    def correlations_m(self) -> Floats:
        """The distance within which each post's shadowing is that of its neighbours."""
        if not self.sensors:
            return np.empty(0)
        places = self.posts[:, X] + 1j * self.posts[:, Y]
        distances_m = np.abs(places - places[self.posts[:, LEVEL].argmax()])
        nearest_m = min(max(2 * _NEAREST_SHARE * distances_m.max(), _NEAREST_M[0]), _NEAREST_M[1])
        correlations_m: Floats = np.maximum(_CORRELATED_SHARE * distances_m, nearest_m)
        return correlations_m

    def turning(self) -> set[str]:
        bearings_deg = self.posts[:, BEARING].tolist()
        return {s for s, deg in zip(self.sensors, bearings_deg, strict=True) if not math.isnan(deg)}

    def roving(self) -> set[str]:
        """The sensors that are known by their posts."""
        moving = {each for each in set(self.sensors) if self.sensors.count(each) >= _FEWEST_POSTS}
        return moving | self.turning() if self.sensors else moving

    def telling(self) -> set[str]:
        """Those that turn, or have come near enough for their level to rise far."""
        levels_dbm: dict[str, list[float]] = {}
        for sensor, level_dbm in zip(self.sensors, self.posts[:, LEVEL].tolist(), strict=True):
            levels_dbm.setdefault(sensor, []).append(level_dbm)
        return self.turning() | {
            sensor
            for sensor, each in levels_dbm.items()
            if len(each) >= _TELLING_POSTS and max(each) - min(each) >= _TELLING_DB
        }

    def as_posts(self) -> list[Post]:
        roving, posts = self.roving(), []
        for index in self.posts[:, HEARD_S].argsort(kind="stable").tolist():
            x_m, y_m, _, bearing_deg, rss_dbm = self.posts[index, :FLOOR].tolist()
            if (sensor := self.sensors[index]) in roving:
                towards_deg = None if math.isnan(bearing_deg) else bearing_deg
                posts.append(Post(sensor, x_m, y_m, towards_deg, rss_dbm))
        return posts

    def corners_m(self) -> list[list[float]]:
        places_m = self.posts[:, :BEARING]
        return (
            [places_m.min(axis=0).tolist(), places_m.max(axis=0).tolist()] if self.sensors else []
        )
