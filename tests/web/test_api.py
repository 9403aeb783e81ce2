import json
import math
from dataclasses import replace
from itertools import pairwise
from urllib.parse import quote

import pytest

from fusiond.config.site import Broker, FloorPlan, Http
from fusiond.estimator.ellipse import Ellipse
from fusiond.windows.samples import Reason
from testbed.boards import (
    DELFT,
    HOSTILE,
    area_view,
    board_of,
    publish,
    reject,
    served,
    transmitter,
)
from testbed.programs import http_get


def get_json(url, status=200):
    got, text = http_get(url)
    assert got == status, text
    return json.loads(text, parse_constant=pytest.fail)


def test_the_overview_lists_the_areas_and_follows_a_reload():
    board = board_of(publish(area_view(), transmitter()), area_view("hall"))
    with served(board) as url:
        assert get_json(f"{url}/api/areas") == {
            "schema": 1,
            "ready": True,
            "problems": [],
            "areas": [
                {"name": "yard", "status": "ok", "count": 1},
                {"name": "hall", "status": None, "count": None},
            ],
        }
        del board.areas["hall"]
        assert "no area named 'hall'" in get_json(f"{url}/api/areas/hall", 404)["error"]


def test_an_area_holds_the_published_estimate_and_what_the_map_draws():
    view = publish(area_view(HOSTILE, sensors=3), transmitter(x_m=1.0, y_m=2.0), heard=2)
    reject(publish(view, transmitter(x_m=3.0, y_m=4.0), heard=2), Reason.LATE, count=2)
    view.sensors["s1"].residual_db = math.nan
    view.truth = [("van", 5.0, 6.0)]
    with served(board_of(view)) as url:
        area = get_json(f"{url}/api/areas/{quote(HOSTILE)}")

    assert (area["name"], area["estimate"]) == (HOSTILE, view.message)
    assert area["trails"] == [{"id": "t1", "points": [[1, 2], [3, 4]]}]
    assert area["truth"] == [{"name": "van", "x": 5, "y": 6}]
    assert area["samples"] == {"used": 4, "rejected": {"late": 2}}
    assert [problem["code"] for problem in area["problems"]] == ["rejected_samples"]
    assert [(s["name"], s["health"], s["rss_dbm"], s["residual_db"]) for s in area["sensors"]] == [
        ("s0", "ok", -50, 1.5),
        ("s1", "ok", -52, None),
        ("s2", "silent", None, None),
    ]


def test_geojson_puts_each_thing_where_it_is_on_the_earth():
    view = publish(area_view(sensors=2, origin=DELFT), transmitter(x_m=0.0, y_m=0.0))
    publish(view, transmitter(x_m=100.0, y_m=-50.0, ellipse=(80.0, 30.0, 60.0)))
    with served(board_of(view)) as url:
        collection = get_json(f"{url}/api/areas/yard/geojson")

    def metres(position):
        lon, lat = position
        return DELFT.to_metres(lat, lon)

    assert (collection["type"], collection["estimate"]["count"]) == ("FeatureCollection", 1)
    kinds = [(f["properties"]["kind"], f["geometry"]["type"]) for f in collection["features"]]
    assert kinds == [
        ("ellipse", "Polygon"),
        ("trail", "LineString"),
        *[("sensor", "Point")] * 2,
        ("transmitter", "Point"),
    ]
    (ring,), trail, _, _, point = (f["geometry"]["coordinates"] for f in collection["features"])
    assert [metres(point), metres(trail[1])] == [pytest.approx((100, -50), abs=0.01)] * 2
    assert trail[0] == [DELFT.lon, DELFT.lat]
    assert ring[0] == ring[-1]
    offsets = [(x - 100, y + 50) for x, y in map(metres, ring)]
    assert all(Ellipse(80.1, 30.1, 60).holds(*offset) for offset in offsets)
    assert not any(Ellipse(79.9, 29.9, 60).holds(*offset) for offset in offsets)
    anticlockwise_m2 = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in pairwise(offsets)) / 2
    assert anticlockwise_m2 == pytest.approx(math.pi * 80 * 30, rel=0.01)


def test_geojson_before_the_first_estimate_and_off_the_earth():
    with served(board_of(area_view(origin=DELFT), area_view("hall"))) as url:
        assert len(get_json(f"{url}/api/areas/yard/geojson")["features"]) == 6
        assert "`origin" in get_json(f"{url}/api/areas/hall/geojson", 404)["error"]


def test_a_floor_plan_is_served_where_the_area_says_and_may_be_missing(tmp_path):
    image = tmp_path / "plan.svg"
    hall = area_view("the hall", floor_plans=(FloorPlan(image, (0, 0, 20, 10)),))
    with served(board_of(hall, area_view())) as url:
        plan = get_json(f"{url}/api/areas/the%20hall")["floor_plan"]
        assert http_get(f"{url}/{plan['url']}")[0] == 404
        image.write_text("<svg/>")
        assert http_get(f"{url}/{plan['url']}") == (200, "<svg/>")
        assert http_get(f"{url}/api/areas/yard/floor-plan")[0] == 404


def test_no_answer_holds_a_login_or_a_path(tmp_path):
    view = area_view(origin=DELFT, floor_plans=(FloorPlan(tmp_path / "hunter2.png", (0, 0, 1, 1)),))
    tiles = Http(tiles="https://me:hunter2@tiles.example/{z}/{x}/{y}@2x.png")
    board = board_of(view, http=tiles, broker_connected=False)
    board.site = replace(board.site, broker=Broker(username="hunter2", password_env="hunter2"))
    with served(board) as url:
        for path in ("metrics", "readyz", "api/areas", "api/areas/yard", "api/areas/yard/geojson"):
            assert "hunter2" not in http_get(f"{url}/{path}")[1]
        shown = get_json(f"{url}/api/areas/yard")["tiles"]["url"]
        assert shown == "https://tiles.example/{z}/{x}/{y}@2x.png"
