import asyncio
import math
import re
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from fusiond.service.board import SensorView
from fusiond.service.web import pacing
from fusiond.service.web.catalogue import METRICS
from fusiond.service.web.labels import MOST_NAMES, Labels
from fusiond.service.web.metrics import Collector
from fusiond.site.health import Health
from fusiond.tracking.logbook import Transmission
from fusiond.tracking.report import Status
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
from testbed.programs import ROOT, http_get, need_program


class Scraper:
    def __init__(self, board):
        self.collector = Collector(board, started_s=time.time() - 100)

    def __call__(self, name, by="area", now_s=None):
        """The values of one metric, by one label."""
        text = asyncio.run(self.collector.scrape(now_s or time.time())).decode()
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        return {s.labels.get(by): s.value for s in samples if s.name == f"fusiond_{name}"}


def test_every_metric_is_served_documented_and_passes_promtool():
    view = area_view(HOSTILE, origin=DELFT)
    view.sensors[HOSTILE] = SensorView(1.0, 2.0, listed=False, clock_skew_s=3600.0)
    tuned = transmitter()._replace(channel=HOSTILE, zone=HOSTILE)
    publish(view, tuned, transmitter(HOSTILE, named=True))
    view.sensors[HOSTILE].drift_db, view.transmissions[HOSTILE] = 1.5, 1
    view.newcomers[0] = time.time(), Transmission(tuned, 0.0, 1.0, 0.0)
    with served(board_of(view, area_view("empty"))) as url:
        _, text = http_get(f"{url}/metrics")

    command = [need_program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=text, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert re.findall(r"# TYPE fusiond_(\w+)", text) == list(METRICS)
    assert "process_resident_memory_bytes" in text
    documented = re.findall(r"`fusiond_(\w+)", (ROOT / "docs" / "metrics.md").read_text())
    assert set(documented) == set(METRICS)


def test_the_values_are_the_boards():
    view = publish(area_view(sensors=4, origin=DELFT), transmitter(x_m=0.0, y_m=1000.0), heard=3)
    reject(view, Reason.LATE, count=5)
    view.solve_durations.observe(9.0)
    scrape = Scraper(board_of(view))

    assert scrape("samples_total") == {"yard": 3}
    assert scrape("samples_rejected_total", "reason") == dict.fromkeys(Reason, 0) | {"late": 5}
    assert scrape("windows_total", "status") == dict.fromkeys(Status, 0) | {"ok": 1}
    assert scrape("transmitters") == {"yard": 1}
    assert scrape("path_loss_exponent") == {"yard": 3.39}
    assert scrape("transmitter_error_meters", "transmitter") == {"#1": 80}
    assert scrape("transmitter_latitude_degrees")["yard"] == pytest.approx(52.008987, abs=1e-6)
    assert scrape("sensor_level_dbm", "sensor") == {"s0": -50, "s1": -52, "s2": -54}
    assert scrape("sensor_health", "health") == {"ok": 1, "silent": 1}
    ages_s = scrape("sensor_age_seconds", "sensor", now_s=view.report.end_s + 7)
    assert (ages_s["s0"], ages_s["s3"]) == (7, pytest.approx(107, abs=30))
    buckets = scrape("solve_duration_seconds_bucket", "le")
    assert [buckets[edge] for edge in ("0.00025", "0.0005", "5.0", "+Inf")] == [0, 1, 1, 2]
    assert scrape("solve_duration_seconds_sum") == {"yard": 9.0004}


def test_what_departs_or_is_unknown_has_no_series():
    view = area_view()
    view.sensors["bus"] = SensorView(0.0, 0.0, listed=False, health=Health.OK)
    publish(view, transmitter("t1", x_m=1.0), transmitter("t2", x_m=2.0))
    board = board_of(view)
    scrape = Scraper(board)
    assert scrape("transmitter_x_meters", "transmitter") == {"#1": 1, "#2": 2}
    assert "bus" in scrape("sensor_health", "sensor")

    del view.sensors["bus"]
    publish(view, transmitter("t2", x_m=2.0))
    view.sensors["s0"].rss_dbm = -math.inf
    assert scrape("transmitter_x_meters", "transmitter") == {"#2": 2}
    assert "bus" not in scrape("sensor_health", "sensor")
    assert "s0" not in scrape("sensor_level_dbm", "sensor")

    publish(view, status=Status.NO_SAMPLES)
    assert scrape("path_loss_exponent") == scrape("transmitter_x_meters") == {}
    board.areas.clear()
    assert scrape("samples_total") == {}


@given(st.text('an"\\\n{},=# é漢', min_size=1))
def test_any_name_comes_back_from_a_parser_as_it_went_in(name):
    assert Scraper(board_of(area_view(name, sensors=0)))("samples_total") == {name: 0}


def test_label_values_stop_growing_however_many_come_and_go():
    labels, seen = Labels(), set()
    for window in range(3 * MOST_NAMES):
        present = [(f"t{window}", False), (f"phone-{window}", True), ("keys", True)]
        assigned = labels.assign(present)
        assert assigned["keys", True] == "keys"
        seen |= set(assigned.values())
    assert len(seen) == MOST_NAMES + 2


@given(st.lists(st.sets(st.tuples(st.sampled_from(["t1", "t2", "#1", "#2", "a"]), st.booleans()))))
def test_labels_never_clash_and_last_as_long_as_their_holders(scrapes):
    labels, before = Labels(), {}
    for present in scrapes:
        assigned = labels.assign(sorted(present))
        assert assigned.keys() == present
        assert len(set(assigned.values())) == len(present)
        assert all(assigned[key] == before[key] for key in present & before.keys())
        before = assigned


def test_a_scrape_lets_the_loop_run_and_survives_a_board_that_changes_under_it(monkeypatch):
    monkeypatch.setattr(pacing, "SLICE_S", 0.0)
    monkeypatch.setattr("fusiond.service.web.metrics._SERIES_AT_A_TIME", 1)
    view = publish(area_view(), transmitter())
    board = board_of(view)

    async def meddle():
        scrape = asyncio.create_task(Collector(board, 0.0).scrape(time.time()))
        turns = 0
        while not scrape.done():
            await asyncio.sleep(0)
            turns += 1
            view.sensors[f"bus{turns}"] = SensorView(0.0, 0.0, listed=False)
            view.sensors.pop(f"bus{turns - 1}", None)
            board.areas[f"new{turns}"] = view
        return turns, scrape.result()

    turns, text = asyncio.run(meddle())
    assert turns > 50
    assert b'fusiond_sensor_health{area="yard",sensor="s5",health="ok"} 1' in text
