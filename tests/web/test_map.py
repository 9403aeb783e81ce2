"""The page, in Chromium, over a board filled by hand."""

import json
import math
import re
import time
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from fusiond.config.earth import Origin
from fusiond.config.site import Antenna, FloorPlan, Http, Retention, Zone
from fusiond.formats.estimate import rfc3339, to_message
from fusiond.service.areas.views import ViewKeeper
from fusiond.service.board import AreaView, SensorView
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.history import Historian
from fusiond.site.health import Health
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.logbook import Transmission
from fusiond.tracking.report import Status, Waypoint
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
from tests.support.areas import mild
from tests.support.sites import simulate

SQUARE = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"><path d="M0 0h1v1z"/></svg>'


def pin(page, name):
    return page.locator(".pin").filter(has=page.get_by_text(name, exact=True))


def centre(locator):
    box = locator.bounding_box()
    return complex(box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2)


def pixels_per_metre(page):
    """As the scale bar has it."""
    bar = page.locator(".leaflet-control-scale-line")
    length, unit = bar.inner_text().split()
    return bar.bounding_box()["width"] / (float(length) * {"m": 1, "km": 1000}[unit])


def colour(locator):
    return locator.evaluate("node => getComputedStyle(node).backgroundColor")


def test_it_draws_an_area_to_scale_and_follows_it_with_no_internet(page):
    view = publish(area_view(), transmitter(x_m=-200.0, y_m=0.0))
    publish(view, transmitter(x_m=0.0, y_m=0.0, ellipse=(120.0, 40.0, 90.0)), heard=5)
    view.sensors["s2"].health = Health.STUCK
    view.truth = [("van", 300.0, 200.0)]
    hosts = set()
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    with served(board_of(view)) as url:
        page.goto(url)
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#why")).to_be_hidden()
        expect(page.locator("#channel")).to_contain_text(re.compile("α3.39.*β0.99655"))
        expect(page.locator(".bar.likely")).to_have_text("90%1")

        scale = pixels_per_metre(page)
        offset_m = (centre(pin(page, "van")) - centre(pin(page, "t1"))) / scale
        assert offset_m == pytest.approx(300 + 200j, abs=6)
        ellipse = page.locator(".ellipse-shape").evaluate(
            "shape => [shape.getBBox().width, shape.getBBox().height]"
        )
        assert ellipse == pytest.approx([240 * scale, 80 * scale], rel=0.02)
        trail = page.locator(".trail-shape").last.evaluate("line => line.getTotalLength()")
        assert trail == pytest.approx(200 * scale, rel=0.02)
        assert colour(pin(page, "s0").locator("i")) != colour(pin(page, "s4").locator("i"))
        expect(pin(page, "s2").locator(".faulty")).to_be_visible()
        expect(pin(page, "s5").locator(".silent")).to_be_visible()

        publish(view, transmitter("t2"), transmitter("t3", x_m=-100.0))
        expect(page.locator(".transmitter-pin")).to_have_text(["t2", "t3"])
        expect(page.locator("#count")).to_have_text("2")

        publish(view, status=Status.NO_SAMPLES)
        expect(page.locator(".held .transmitter-pin")).to_have_count(2)
        view.solved = 0.0, view.solved[1]
        expect(page.locator(".transmitter-pin")).to_have_count(0)
        assert hosts == {urlsplit(url).netloc}


def test_the_panel_says_why_nothing_shows_until_something_does(page):
    view = area_view()
    board = board_of(solver_loaded=False, broker_connected=False)
    why = page.locator("#why")
    with served(board) as url:
        page.goto(url)
        expect(why).to_contain_text("Loading the solver")
        board.solver_loaded, board.areas = True, {"yard": view}
        expect(why).to_contain_text("No connection to the broker")
        board.broker_connected = True
        expect(why).to_contain_text("fusiond/yard/rss/SENSOR")
        reject(reject(view, Reason.UNKNOWN_SENSOR, sensor="shed"), Reason.BAD_LEVEL)
        publish(view, status=Status.TOO_FEW_SENSORS, heard=2)
        expect(why).to_contain_text(re.compile("shed.*bad_level.*Too few sensors"))
        publish(view, transmitter())
        expect(why).to_be_hidden()
        expect(page.locator("#warnings")).to_contain_text("shed")
    expect(why).to_contain_text("fusiond does not answer")
    with served(board, urlsplit(url).port):
        expect(why).to_be_hidden()


def test_names_stay_text_everywhere(page):
    view = area_view(HOSTILE, origin=DELFT)
    view.sensors[HOSTILE] = SensorView(-300.0, 300.0, listed=False)
    publish(view, transmitter(HOSTILE, named=True), notes=(HOSTILE,))
    reject(view, Reason.UNKNOWN_SENSOR, sensor=HOSTILE)
    board = board_of(view)
    with served(board) as url:
        board.site = board_of(http=Http(tiles=f"{url}/{{z}}", tiles_attribution=HOSTILE)).site
        page.goto(url)
        page.locator(".transmitter-pin").hover()
        for place in (
            *("#area", "#transmitters", "#sensors", "#warnings", "#map"),
            *(".leaflet-tooltip", ".leaflet-control-attribution"),
        ):
            expect(page.locator(place)).to_contain_text(HOSTILE)
        assert page.locator("img[src=x]").count() == 0


def test_a_crowded_hall_on_its_floor_plan_on_a_phone_in_the_dark(page, tmp_path):
    (tmp_path / "plan.svg").write_text(SQUARE)
    hall = area_view(
        "hall", radius_m=8.0, floor_plans=(FloorPlan(tmp_path / "plan.svg", (-10, -10, 10, 10)),)
    )
    tags = [transmitter(f"tag-{n}" + "x" * n, n % 8, n // 8, (2, 1, 0), True) for n in range(60)]
    board = board_of(publish(area_view(), transmitter()), publish(hall, *tags))
    page.set_viewport_size({"width": 360, "height": 740})
    with served(board) as url:
        page.goto(url)
        page.select_option("#area", "hall")
        expect(page.locator(".transmitter-pin")).to_have_count(60)
        assert page.url.endswith("#area=hall")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        plan = page.locator(".floor-plan")
        expect(plan).to_have_js_property("complete", True)
        assert plan.evaluate("image => image.naturalWidth") > 0
        assert plan.bounding_box()["width"] == pytest.approx(20 * pixels_per_metre(page), rel=0.02)
        assert centre(pin(page, "tag-0")) == pytest.approx(centre(plan), abs=2)

        expect(page.locator(".ellipse-shape")).to_have_count(0)
        page.fill("#filter", "TAG-42")
        page.locator("#transmitters button").click()
        expect(page.locator(".ellipse-shape")).to_have_count(1)
        expect(page.locator(".pin.chosen .label")).to_be_visible()

        light = colour(page.locator("main"))
        page.emulate_media(color_scheme="dark")
        assert colour(page.locator("main")) != light

        del board.areas["hall"]
        expect(page.locator(".transmitter-pin")).to_have_text(["t1"])


def test_street_tiles_lie_under_the_right_place(page):
    view = publish(area_view(origin=DELFT), transmitter(x_m=400.0, y_m=-300.0))
    tiles = Http(tiles="http://tiles.invalid/{z}/{x}/{y}.png")
    page.route("**/*.png", lambda route: route.fulfill(body=SQUARE, content_type="image/svg+xml"))
    with served(board_of(view, http=tiles)) as url:
        page.goto(url)
        expect(pin(page, "t1")).to_be_visible()
        zoom = int(
            urlsplit(page.locator(".leaflet-tile").first.get_attribute("src")).path.split("/")[1]
        )
        lat, lon = DELFT.to_lat_lon(400.0, -300.0)
        column = (lon + 180) / 360 * 2**zoom
        row = (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * 2**zoom
        tile = page.locator(f'.leaflet-tile-loaded[src$="/{zoom}/{int(column)}/{int(row)}.png"]')
        within = complex(column % 1 - 0.5, 0.5 - row % 1) * tile.bounding_box()["width"]
        assert centre(pin(page, "t1")) == pytest.approx(centre(tile) + within, abs=2)

        for origin in (DELFT, Origin(-33.9, 151.2), Origin(65.0, -21.0)):
            lat, lon = page.evaluate(
                "async (at) => (await import('/static/geometry.js')).onEarth(at, 14e3, -14e3)",
                {"lat": origin.lat, "lon": origin.lon},
            )
            assert math.dist(origin.to_metres(lat, lon), (14e3, -14e3)) < 1


def test_antennas_point_where_they_do_and_a_route_is_shaded_by_its_levels(page):
    view = area_view(sensors=2)
    view.area.sensors["s0"] = replace(view.area.sensors["s0"], antenna=Antenna(90.0, 40.0))
    publish(view, transmitter())
    view.routes = {None: [Waypoint("s1", 50.0 * n, 0.0, None, -90.0 + 10 * n) for n in range(5)]}
    with served(board_of(view)) as url:
        page.goto(url)
        spots = page.locator(".post-pin .spot")
        expect(spots).to_have_count(5)
        assert len({colour(spot) for spot in spots.all()}) == 5
        assert (centre(spots.last) - centre(spots.first)) / pixels_per_metre(page) == pytest.approx(
            200, abs=6
        )
        beam = page.locator(".beam-pin i")
        assert "from 70deg" in beam.evaluate("node => getComputedStyle(node).backgroundImage")
        assert centre(beam) == pytest.approx(centre(pin(page, "s0")), abs=1)


def last_night(board):
    """Two radios and a van, which crosses from west to east in its two minutes."""
    area, historian = board.areas["yard"].area, Historian(None, Retention(), Disk(board))
    start_s = int(time.time()) - 3000
    for id_, channel, after_s in ("t1", "A", 0), (HOSTILE, "B", 60), ("t1", "A", 900):
        found = transmitter(id_, 300.0, 200.0 * (id_ == "t1"))._replace(
            channel=channel, zone="dock"
        )
        span_s = start_s + after_s, start_s + after_s + 120
        spoken = Transmission(found, *span_s, start_s, moves=id_ != "t1", ended=True)
        spoken.trail = [
            (span_s[0] + 20 * n, 100.0 * n - 300, 0.0) for n in range(7) if spoken.moves
        ]
        historian.note(area, spoken)
    return historian, start_s


@pytest.mark.parametrize("width", [1280, 360])
def test_a_past_transmission_is_picked_shared_filtered_and_downloaded(page, width):
    board = board_of(publish(area_view(origin=DELFT), transmitter("t9")._replace(channel="A")))
    historian, start_s = last_night(board)
    page.set_viewport_size({"width": width, "height": 760})
    with served(board, historian=historian) as url:
        page.goto(url)
        expect(page.locator(".lane b")).to_have_text(["t1", HOSTILE])
        expect(page.locator(".lane").first.locator("button")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        page.locator(".lane").first.locator("button").last.click()
        expect(page.locator(".transmitter-pin.chosen")).to_have_text(["t1"])
        lat, lon = DELFT.to_lat_lon(300.0, 200.0)
        row = page.locator("#transmitters .row")
        expect(row).to_contain_text(re.compile(f"t1A.*dock.*First heard.*{lat:.6f}, {lon:.6f}"))
        assert f"mlat={lat:.6f}" in row.locator("a").get_attribute("href")

        link = page.url
        page.goto("about:blank")
        page.goto(link)
        expect(page.locator(".transmitter-pin.chosen")).to_have_text(["t1"])
        page.goto(f"{url}/#area=yard&span=900&at={rfc3339(start_s + 101)}")
        expect(page.locator(".transmitter-pin")).to_have_count(2)
        apart_m = (centre(pin(page, HOSTILE)) - centre(pin(page, "t1"))) / pixels_per_metre(page)
        assert apart_m == pytest.approx(-400 - 200j, abs=15)
        with page.expect_download() as download:
            page.get_by_text("CSV").click()
        assert len(download.value.path().read_text().splitlines()) == 3
        page.select_option("#channels", "A")
        expect(page.locator(".transmitter-pin")).to_have_text(["t1"])
        page.click("#live")
        expect(page.locator(".transmitter-pin")).to_have_text(["t9"])


def test_each_storey_has_its_plan_zones_and_transmitters_and_a_region_ends_at_the_bounds(
    page, tmp_path
):
    (tmp_path / "plan.svg").write_text(SQUARE)
    storeys, box = {"ground": 0.0, "attic": 3.0}, (-10, -10, 10, 10)
    plans = tuple(FloorPlan(tmp_path / "plan.svg", box, name) for name in storeys)
    zones = (Zone(HOSTILE, (((0, 0), (9, 0), (9, 9)),), "attic"),)
    view = area_view(radius_m=8.0, storeys=storeys, floor_plans=plans, zones=zones, bounds=box)
    tags = [transmitter(x, 0.0, 0.0, (50, 4, 90), True)._replace(z_m=z) for x, z in storeys.items()]
    with served(board_of(publish(view, *tags))) as url:
        page.goto(url)
        expect(page.locator(".transmitter-pin")).to_have_text(["ground"])
        expect(page.locator(".zone-name")).to_have_count(0)
        width = page.locator(".ellipse-shape").evaluate("shape => shape.getBBox().width")
        assert width == pytest.approx(20 * pixels_per_metre(page), rel=0.03)
        page.locator("#storeys").get_by_text("attic").click()
        expect(page.locator(".transmitter-pin")).to_have_text(["attic"])
        expect(page.locator(".zone-name")).to_have_text(HOSTILE)
        expect(page.locator(".floor-plan")).to_have_attribute("src", re.compile("storey=attic"))


def test_the_chosen_transmitter_shows_both_of_its_mirror_images(page):
    line = {f"s{n}": {"x": 400 * n - 1000, "y": 0} for n in range(6)}
    tag = {"tag": {"x": 100, "y": 500, "named": True}}
    keys = {"sensor_count": 0, "sensors": line, "fixed_shadowing_db": 0.5, "transmitters": tag}
    scenario = mild(**keys, site={"shadowing_db": 1, "power_dbm": 30, "alpha": 3.4})
    inside = []
    for seed in range(10):
        area, run = simulate(scenario, seed, 4)
        solver, view = AreaSolver(area), AreaView(area)
        for window, _ in run:
            report = solver.solve(window)
            ViewKeeper(view).show(report, to_message(area, report, 0.0), {})
        with served(board_of(view)) as url:
            if not seed:
                page.goto(f"{url}/#id=tag")
                expect(page.locator(".true-shape")).to_be_visible()
            boxes = json.loads(http_get(f"{url}/api/areas/field/region?id=tag")[1])["boxes"]
        inside.append(
            [any(a <= 100 <= c and b <= y <= d for a, b, c, d in boxes) for y in (500, 0, -500)]
        )
    assert inside.count([True, False, True]) >= 8
