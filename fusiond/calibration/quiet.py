"""What a recording shows with no truth: the floors of a quiet band, and the references' levels."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.estimator.posterior.propagation import UNKNOWN_ALPHA, UNKNOWN_ATTENUATION_DB_PER_KM
from fusiond.site.calibration import SESSION_GAP_S, Calibration, SensorSession, SurveyedSensor
from fusiond.text import quoted
from fusiond.windows.window import Window

_LEAST_SPREAD_DB = 0.3
_BUSY_DB, _BUSY_SHARE = 6.0, 0.05  # so many readings lie so far over a floor
_FEWEST_READINGS = 5


def learn_floors(windows: Iterable[Window], area: Area) -> tuple[Calibration, list[str]]:
    """With the warnings."""
    heard, places_m, span_s = defaultdict(list), {}, list[float]()
    for window in windows:
        if readings := window.anonymous:
            span_s = [span_s[0] if span_s else window.start_s, window.end_s]
            for row, name in enumerate(readings.sensors):
                heard[name].append(readings.rss_dbm[row])
                places_m[name] = readings.positions_m[row, :2].tolist()
    if not heard:
        raise InputError(
            f"every sample of area {area.name} names a transmitter or a channel; "
            "names have no floors, and channels learn their own"
        )
    sensors, warnings = {}, []
    for name, levels_dbm in sorted(heard.items()):
        lowest_dbm, low_dbm, floor_dbm = np.percentile(levels_dbm, [1, 16, 50]).tolist()
        spread_db = max(floor_dbm - low_dbm, _LEAST_SPREAD_DB)
        busy = np.mean(np.array(levels_dbm) > floor_dbm + max(_BUSY_DB, 4 * spread_db))
        if busy > _BUSY_SHARE or spread_db > _BUSY_DB / 2:
            warnings.append(f"sensor {quoted(name)} does not keep still; was the band quiet?")
        session = SensorSession(span_s[0], span_s[1], 0.0, floor_dbm)
        sensors[name] = SurveyedSensor(
            [session], 0.0, 0.0, spread_db, spread_db, lowest_dbm, None, places_m[name]
        )
    warnings += [f"sensor {quoted(x)} has no reading" for x in area.sensors if x not in sensors]
    calibration = Calibration(
        area=area.name,
        origin=area.origin,
        sensors=sensors,
        places_m=np.array(list(places_m.values())),
        floors_only=True,
        # None of the rest is used.
        alpha=UNKNOWN_ALPHA,
        attenuation_db_per_km=UNKNOWN_ATTENUATION_DB_PER_KM,
        shadowing_db=1.0,
        fading_db=1.0,
        gain_spread_db=0.0,
        gain_drift_db=0.0,
        powers_dbm=[0.0],
        powers_given=False,
        swing_db=0.0,
        nearest_m=1.0,
        transmitter_z_m=0.0,
        speed_m_s=0.0,
    )
    return calibration, warnings


def reference_levels_dbm(windows: Sequence[Window], area: Area) -> dict[str, dict[str, float]]:
    """In the last session, whose gains are those of daily use."""
    heard: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for before, window in zip([windows[0], *windows], windows, strict=False):
        if window.start_s - before.start_s > SESSION_GAP_S:
            heard.clear()
        for name in window.named.keys() & area.references.keys():
            readings = window.named[name]
            for sensor, rss_dbm in zip(readings.sensors, readings.rss_dbm.tolist(), strict=True):
                if sensor in area.sensors:
                    heard[name][sensor].append(rss_dbm - area.sensors[sensor].gain_db)
    return {
        name: {s: float(np.mean(x)) for s, x in by_sensor.items() if len(x) >= _FEWEST_READINGS}
        for name, by_sensor in sorted(heard.items())
    }
