import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.config.earth import Origin
from fusiond.config.site import Area
from fusiond.estimator.ellipse import Ellipse
from fusiond.formats.estimate import from_json, to_json, to_message
from fusiond.tracking.report import Report, Status, Transmitter

AREA = Area("yard", {})
FOUND = Transmitter("t1", -586.1, -24.0, 29.4, Ellipse(41.0, 17.5, 63.0))
REPORT = Report(
    1767607200.0,
    1767607200.25,
    Status.OK,
    transmitters=(FOUND,),
    count_probability={0: 0.0, 1: 0.97, 2: 0.03},
    alpha=3.39,
    attenuation_db_per_km=15.0,
    shadowing_db=3.8,
    next_id=4,
)


def test_the_published_fields():
    assert json.loads(to_json(to_message(AREA, REPORT, 0.4))) == {
        "schema": 1,
        "area": "yard",
        "status": "ok",
        "window": {"start": "2026-01-05T10:00:00Z", "end": "2026-01-05T10:00:00.25Z"},
        "count": 1,
        "count_probability": {"0": 0.0, "1": 0.97, "2": 0.03},
        "transmitters": [
            {
                "id": "t1",
                "x": -586.1,
                "y": -24.0,
                "power_dbm": 29.4,
                "ellipse": {"major_m": 41, "minor_m": 17.5, "bearing_deg": 63, "confidence": 0.95},
                "named": False,
            }
        ],
        "alpha": 3.39,
        "beta": pytest.approx(0.99655, abs=1e-5),
        "attenuation_db_per_km": 15.0,
        "shadowing_db": 3.8,
        "sensors_used": 0,
        "notes": [],
        "next_id": 4,
        "warm": False,
        "solve_ms": 0.4,
    }


def test_what_is_not_finite_is_null():
    report = Report(0, 1, Status.BAD_FIT, "why", alpha=math.nan, shadowing_db=math.inf)
    message = json.loads(to_json(to_message(AREA, report, 0)))
    assert (message["alpha"], message["shadowing_db"], message["reason"]) == (None, None, "why")


def test_an_estimate_reads_back_also_under_another_origin():
    assert from_json(AREA, to_json(to_message(AREA, REPORT, 0))) == REPORT
    here, there = (Area("yard", {}, origin=Origin(lat, 4.0)) for lat in (52.0, 52.001))
    moved = from_json(there, to_json(to_message(here, REPORT, 0))).transmitters[0]
    assert (moved.x_m, moved.y_m) == pytest.approx((-586.1, -24 - 111.27), abs=0.05)


@given(
    st.sampled_from(["window", "status", "transmitters", "count_probability", "alpha", "schema"]),
    st.sampled_from([None, math.nan, "text", -1, 1e300, [None], [{}], {"x": []}]),
)
def test_a_damaged_estimate_is_not_resumed_from(key, value):
    assert from_json(AREA, json.dumps(to_message(AREA, REPORT, 0) | {key: value}).encode()) is None
