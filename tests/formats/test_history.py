"""The stored history, and the files that are made of it."""

import csv
import json
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from fusiond.cli.main import main
from fusiond.config.site import Retention
from fusiond.formats.history.entries import Entry, TrailPoint
from fusiond.formats.history.export import COLUMNS
from fusiond.formats.history.store import EVER_MS, Query, Store
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.history import Historian, HistoryFile
from fusiond.tracking.logbook import Transmission
from testbed.boards import DELFT, area_view, board_of, served, transmitter
from testbed.programs import ROOT, http_get, need_program

NOW_MS = 1_800_000_000_000
ODD = '=HYPERLINK("x") <&> é'
SITE = 'state_dir = "."\n[areas.yard]\norigin = { lat = 52, lon = 4 }\nsensors.a = { x = 0, y = 0 }'


def entry(start_s, id_="t1", length_s=10, area="yard", **fields):
    start_ms = NOW_MS + 1000 * start_s
    times = start_ms + 1000 * length_s, NOW_MS
    place = -1.5, 2.0, None, 52.1, 4.2, 30.0, 20.0, 45.0, -3.0
    return Entry(
        start_ms, area, id_, *times, True, False, False, "446.1M", *place, None, "dock"
    )._replace(**fields)


def test_a_span_has_all_that_overlaps_it_in_pages_with_what_is_not_yet_written():
    store = Store(None)
    store.write([entry(0, "long", 500), *(entry(20 * n, x) for n in range(20) for x in "ab")])
    query, found = Query("yard", NOW_MS + 105_000, NOW_MS + 160_000), []
    newer = [entry(80, "b", 40), entry(130, "c"), entry(130, "d", area="dock")]
    while page := store.page(query, 2, newer):
        found += [((each.start_ms - NOW_MS) // 1000, each.id) for each in page]
        query = query._replace(after=(page[-1].start_ms, page[-1].id))
    pairs = [(start_s, id_) for start_s in (100, 120, 140) for id_ in "ab"]
    assert found == sorted([(0, "long"), (80, "b"), (130, "c"), *pairs])


def test_it_is_bounded_by_age_and_by_size_and_the_newest_stay(tmp_path):
    with closing(Store(path := tmp_path / "history.sqlite")) as store:
        store.write([entry(20 * n) for n in range(20_000)])
        store.prune(NOW_MS + 20_000_000, 1e9)
        assert len(list(store.entries(["yard"], -EVER_MS, EVER_MS))) == 19_000
        store.prune(0, 500_000)
        kept = list(store.entries(["yard"], -EVER_MS, EVER_MS))
    assert 300_000 < path.stat().st_size < 600_000
    assert kept == [entry(20 * n) for n in range(20_000 - len(kept), 20_000)]


def test_version_1_opens_whole(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/history-v1.sqlite", tmp_path / "history.sqlite")
    with closing(Store(tmp_path / "history.sqlite")) as store:
        assert list(store.entries(store.areas(), -EVER_MS, EVER_MS)) == night()


def test_a_damaged_file_is_set_aside_and_a_newer_one_is_left_alone(tmp_path):
    view, path = area_view(), tmp_path / "history.sqlite"
    spoken = [(view.area, Transmission(transmitter(), time.time(), time.time() + 1, 0.0))]
    for content in b"junk" * 1000, None:
        if content:
            path.write_bytes(content)
        else:
            with closing(sqlite3.connect(path)) as sql:
                sql.execute("PRAGMA user_version = 99")
        before, file = path.read_bytes(), HistoryFile(tmp_path, Retention(), Disk(board_of(view)))
        file.logbook(view.area)
        file.write(spoken)
        assert len(file.page(Query("yard"), 9, [])) == 1
        file.close()
        assert (next(tmp_path.glob("*.corrupt")) if content else path).read_bytes() == before


def night():
    trail = tuple(
        TrailPoint(NOW_MS + 5000 + 1000 * n, 9.0 * n, 0.0, 52.1, 4.2 + n) for n in range(3)
    )
    return [entry(0), entry(5, ODD, channel=ODD, moves=True, trail=trail), entry(100, area="gone")]


def exported(folder, suffix, *flags):
    with closing(Store(folder / "history.sqlite")) as store:
        store.write(night())
    (folder / "site.toml").write_text(SITE)
    assert (
        main(["export", str(folder / "site.toml"), *flags, "-o", str(folder / f"x.{suffix}")]) == 0
    )
    return folder / f"x.{suffix}"


def test_csv_is_safe_in_a_spreadsheet_and_takes_a_span(tmp_path):
    rows = list(csv.reader(exported(tmp_path, "csv").read_text().splitlines()))
    assert tuple(rows[0]) == COLUMNS
    assert (
        ",".join(rows[1][:7]) == "yard,t1,446.1M,2027-01-15T08:00:00Z,2027-01-15T08:00:10Z,-1.5,2.0"
    )
    assert [row[1] for row in rows[2:]] == [f"'{ODD}", "t1"]
    span = "--from", "2027-01-15T09:00:12+01:00", "--to", "1800000099"
    assert len(exported(tmp_path, "csv", *span).read_text().splitlines()) == 2


@pytest.mark.parametrize("suffix", ["geojson", "kml"])
def test_gdal_reads_the_places_and_the_names(tmp_path, suffix):
    command = [need_program("ogr2ogr"), "-f", "GeoJSON", "/vsistdout/", exported(tmp_path, suffix)]
    features = json.loads(subprocess.check_output(command))["features"]
    assert features[0]["geometry"]["coordinates"][:2] == [4.2, 52.1]
    assert [each["properties"]["channel"] for each in features] == ["446.1M", ODD, "446.1M"]
    assert features[0]["properties"]["major_m"] == 30


def test_the_route_gives_pages_and_downloads_and_names_a_mistake():
    board = board_of(area_view(origin=DELFT), area_view("flat"))
    historian = Historian(None, Retention(), Disk(board))
    for n in range(5):
        historian.note(board.areas["yard"].area, Transmission(transmitter(), n, n + 1, 0.0))
    with served(board, historian=historian) as url:
        path, starts = "/api/areas/yard/history?limit=2&from=1970-01-01T01:00:01+01:00", []
        while path:
            page = json.loads(http_get(url + path)[1])
            starts, path = starts + [x["start"][-2] for x in page["transmissions"]], page["next"]
        assert starts == ["1", "2", "3", "4"]
        for span, count in ("", 5), ("&from=99", 0):
            text = http_get(f"{url}/api/areas/yard/history?format=geojson{span}")[1]
            assert len(json.loads(text)["features"]) == count
        for wrong in (
            "from=noon",
            "from=9&to=1",
            "format=gpx",
            "after=x",
            "limit=-1",
            "format=kml",
        ):
            assert http_get(f"{url}/api/areas/flat/history?{wrong}")[0] == 400
