"""A survey's truth as people bring it: sparse, in other formats, and by another clock."""

import gzip
from datetime import UTC, datetime

import pytest

from fusiond.calibration import joining
from fusiond.calibration.joining import join
from fusiond.calibration.track import TruthTrack
from fusiond.config.earth import Origin
from fusiond.config.site import Area, Sensor
from fusiond.errors import InputError
from fusiond.formats.tables.timed import Tally
from fusiond.formats.truth import read_rows
from fusiond.tracking.scoring import TruePlace
from tests.calibration.sites import record, walker

AREA = Area("yard", {"a": Sensor(0, 0), "b": Sensor(1000, 0)}, origin=Origin(-33.9, -70.6))
T0 = datetime(2026, 5, 4, 9, tzinfo=UTC).timestamp()
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01T00:00:00Z</time></metadata>
<wpt lat="-33.8" lon="-70.5"><time>2026-05-04T08:00:00Z</time></wpt><trk><name>Café</name><trkseg>
<trkpt lat="-33.9" lon="-70.6"><ele>512</ele><time>2026-05-04T09:00:00Z</time></trkpt>
<trkpt lon="-70.599" lat="-33.9"><time>
2026-05-04T11:00:05+02:00</time></trkpt></trkseg></trk></gpx>"""


@pytest.mark.parametrize(
    "content",
    [
        GPX.encode(),
        gzip.compress(GPX.replace("\n", "").encode("utf-16")),
        b"\n" + GPX.encode("cp1252")[:-20],
        b"No,Latitude,Longitude,Date,Time\n1,-33.9,-70.6,2026/05/04,09:00:00\n"
        b"2,-33.9,-70.599,2026/05/04,09:00:05\n",
        b"DATE,TIME,LATITUDE N/S,LONGITUDE E/W\n260504,90000,33.9S,70.6W\n"
        b"260504,90005,33.9S,70.599W",
        b"UTC DATE,UTC TIME,LATITUDE,N/S,LONGITUDE,E/W\n2026/05/04,09:00:00,33.9,S,70.6,W\n"
        b"2026/05/04,09:00:05,33.9,S,70.599,W\n",
    ],
    ids=["gpx", "one line, packed", "cut", "gpsbabel", "logger", "logger with hemispheres"],
)
def test_a_track_is_the_same_in_every_format(tmp_path, content):
    (path := tmp_path / "track").write_bytes(content)
    rows = read_rows(path, {"yard": AREA}, Tally())["yard"]
    assert [(time_s - T0, round(x.x_m), round(x.y_m), x.z_m) for time_s, x in rows] == [
        (0, 0, 0, None),
        (5, 92, 0, None),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "have no times"),
        ("<kml></kml>", "no GPX points"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "declares XML entities"),
        ("<gpx><trk", "line 1: the XML is cut"),
    ],
)
def test_a_gpx_file_that_is_of_no_use_says_why(tmp_path, text, cause):
    (path := tmp_path / "track.gpx").write_text(text)
    with pytest.raises(InputError, match=f"track.gpx.*{cause}"):
        read_rows(path, {"yard": AREA}, Tally())


def test_only_close_fixes_are_bridged_and_never_across_a_silence():
    fixes = [(0, 0), (10, 20), (20, 40), (200, 60), (210, 500), (220, 510), (230, 520)]
    track = TruthTrack([*((t, TruePlace("a", x, 0)) for t, x in fixes), (225, None)], AREA)
    assert track.during(4, 5) == ([TruePlace("a", 9, 0)], True)
    assert [track.during(t, t + 1)[0] for t in (-5, 100, 205, 222, 225)] == [None] * 4 + [[]]


def walk(ahead_s=0.0, every=4, **keys):
    area, visits = record(walker(start_s=0, **keys), 240)
    rows = [(w.start_s + 0.5 + ahead_s, t[0]._replace(name="unnamed 1")) for w, t in visits]
    return area, visits, lambda: (visit.window for visit in visits), TruthTrack(rows[::every], area)


@pytest.mark.parametrize("ahead_s", [0, 18, -7, 7200, -19_800 + 11, 86_400 * 400])
def test_a_clock_s_offset_is_found_and_used(ahead_s):
    area, visits, read, track = walk(ahead_s)
    joined = join(read, track, area)
    assert joined.ahead_s == pytest.approx(ahead_s, abs=1 if ahead_s % 3600 else 0)
    assert len(joined.visits) + joined.unused.total() == len(visits)
    assert joined.interpolated > 150


def test_a_track_with_no_name_is_of_the_one_name_that_was_heard():
    area, _, read, track = walk(named=True)
    assert {x.name for visit in join(read, track, area).visits for x in visit.truth} == {"walker"}
    with pytest.raises(InputError, match="no sample is of transmitter 'x'; they name 'walker'"):
        join(read, track, area, "x")


def test_a_long_recording_is_thinned_from_end_to_end(monkeypatch):
    area, visits, read, track = walk(every=1)
    monkeypatch.setattr(joining, "_MOST_READINGS", 12 * 70)
    assert [x.window for x in join(read, track, area).visits] == [x.window for x in visits[::4]]


def test_a_truth_of_other_times_is_refused_with_both_spans():
    area, _, read, _ = walk()
    with pytest.raises(InputError, match=r"samples run from 2027-01-15.*truth from 1970-01-01"):
        join(read, TruthTrack([(0.0, None)], area), area)
