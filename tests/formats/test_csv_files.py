"""samples.csv and truth.csv as people save them."""

import gzip
import re
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond import limits
from fusiond.config.site import Area, Sensor
from fusiond.errors import InputError
from fusiond.formats.recorded import read_windows
from fusiond.formats.recording import read_journal
from fusiond.formats.tables.timed import Tally
from fusiond.formats.tables.times import parse_time_s
from fusiond.formats.truth import read_truth
from fusiond.windows.samples import Reason
from testbed.programs import ROOT

AREAS = {"yard": Area("yard", {"süd": Sensor(0, 0), "b": Sensor(9, 9)}, accept_unlisted=True)}
HEADER = "time,sensor,rss_dbm,x,y\n"
ROWS = [
    "2026-01-15T10:00:00Z,süd,-71.5,,\n",
    "2026-01-15T10:00:00Z,van,-60.125,1234.5,-20.125\n",
    "2026-01-15T10:00:02Z,b,-80,,\n",
    "2026-03-04T14:00:07Z,süd,-72.25,,\n",
]
CLEAN = HEADER + "".join(ROWS)


def read(folder, content, areas=AREAS):
    path, tally = folder / "samples.csv", Tally()
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(name, repr(window)) for name, window in read_windows(path, areas, tally)], tally


def dated(template):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)T([\d:]+)Z", template, CLEAN)


SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "header": CLEAN.replace(HEADER, ' Time , "SENSOR", RSS (dBm) ,X,Y\n'),
    "title and gaps": "Survey, day 1\n\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "joined": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "notes": CLEAN.replace("y\n", "y,note\n").replace("-80,,", '-80,,,"two\nlines, ""quoted"""'),
    "minus signs": CLEAN.replace(",-", ",\u2212"),
    "no zone": dated(r"\1-\2-\3 \4"),
    "day first": dated(r"\3/\2/\1 \4"),
    "month first": dated(r"\2/\3/\1 \4"),
    "dots": dated(r"\3.\2.\1 \4"),
    "year first": dated(r"\1/\2/\3 \4"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_usual_form_gives_the_clean_files_windows(tmp_path, form):
    windows, tally = read(tmp_path, SAVED_AS[form])
    assert (tally.used, tally.rejected) == (4, {})
    assert windows == read(tmp_path, CLEAN)[0]
    assert len(windows) == 3


@pytest.mark.parametrize(
    "cell",
    [
        *("1768485600", "1768485600000", "1768485600000000000", "1768485600,0"),
        *("2026-01-15T15:00:00+01:00", "20260115T140000Z", "2026-01-15 14:00:00 UTC"),
        *(
            "15 Jan 2026 14:00:00",
            "January 15, 2026 2:00:00 PM",
            "Thu Jan 15 2026 15:00:00 GMT+0100",
        ),
    ],
)
def test_the_usual_spellings_of_a_time(cell):
    assert parse_time_s(cell, None) == 1768485600


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5,b,-inf,,", "-inf"),
        ("5,b,TRUE,,", "rss_dbm 'TRUE' is not a number"),
        ("5,b,-71,5,,7", "decimal comma"),
        ("1.76849E+09,b,-70,,", "lost its digits"),
        ("14:00:00,b,-70,,", "unreadable"),
        ("2026-01-15,b,-70,,", "unreadable"),
        ("2026-01-15 14:00:00 CEST,b,-70,,", "unreadable"),
        ('5,"b,-70,,', "level is missing"),
        ("5,stranger,-70,,", "'stranger' is not in the site file"),
        ("5,b,-70," + "9" * limits.LINE_CHARS, f"limit of {limits.LINE_CHARS}"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_is_named_and_costs_only_itself(tmp_path, row, message):
    windows, tally = read(tmp_path, HEADER + ROWS[0] + row + "\n" + "".join(ROWS[1:]))
    assert re.search(f"samples.csv, line 3: .*{re.escape(message)}", tally.messages[0])
    assert (tally.used, tally.rejected.total()) == (4, 1)
    assert windows == read(tmp_path, CLEAN)[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "01/02/2026 10:00:00,b,-70,,", "line 2: cannot tell the day from the month"),
        (HEADER + '5,van,-70,"1,234",0', "line 2: x '1,234' is ambiguous"),
        ("time,sensor,loudness\n5,b,-70", "line 1: the header has no column rss_dbm"),
        ("time,sensor,rss_dbm,x\n", "x and y go together"),
        ("time,sensor,rss_dbm,Time\n", "two columns are named time"),
        ("time,sensor,rss_dbm,recording_version\n5,b,-70,99\n", "newer fusiond"),
        (gzip.compress(b"x" * 50_000_000, 1, mtime=0), "line 1: longer than the limit"),
        (b"PK\x03\x04", "save it as CSV"),
        (HEADER, "no usable sample"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=f"samples.csv.*{re.escape(message)}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("row", "doubt"),
    [
        ("5,b,1.2e-9,,", "watts"),
        ("46037.41,b,-70,,", "spreadsheet"),
        ("2026-01-15 10:00,b,-70", "seconds"),
    ],
)
def test_a_likely_misreading_gets_a_warning(tmp_path, row, doubt):
    assert doubt in read(tmp_path, HEADER + row)[1].messages[0]


def test_a_cut_gzip_file_gives_what_it_holds(tmp_path):
    rows = "".join(f"{second},b,-{second % 97}.5,,\n" for second in range(5000))
    windows, tally = read(tmp_path, gzip.compress((HEADER + rows).encode())[:-500])
    assert 3000 < len(windows) < 5000
    assert "cut or damaged" in tally.messages[0]


def test_without_an_area_column_a_sensor_names_its_area(tmp_path):
    areas = AREAS | {"dock": Area("dock", {"c": Sensor(0, 0), "b": Sensor(1, 1)})}
    windows, tally = read(tmp_path, HEADER + "2,süd,-70\n1,c,-70\n1,b,-70\n", areas)
    assert [name for name, _ in windows] == ["dock", "yard"]
    assert tally.rejected == {Reason.UNKNOWN_SENSOR: 1}


def test_a_version_1_recording_opens_whole():
    path, tally = ROOT / "tests" / "fixtures" / "recording-v1" / "samples.csv", Tally()
    sensors = {f"s{number:02}": Sensor(number, 0) for number in range(1, 21)}
    windows = list(read_windows(path, {"yard": Area("yard", sensors, window_s=0.25)}, tally))
    assert (tally.used, tally.messages) == (len(path.read_text().splitlines()) - 1, [])
    assert list(read_journal(path).states) == [("yard", windows[0][1].start_s)]


CELLS = st.sampled_from(
    [
        "",
        "5",
        "-70",
        "nan",
        "inf",
        "1e400",
        "true",
        "b",
        "van",
        "1,5,",
        "9" * 5000,
        "0:0",
        "\0",
        "1 1:1",
    ]
).map(str.encode) | st.binary(max_size=8).map(lambda junk: re.sub(b'[\r\n"#]', b"", junk))


@given(st.lists(st.lists(CELLS, min_size=1, max_size=5), max_size=8))
def test_every_row_is_used_or_rejected(tmp_path_factory, rows):
    lines = b"".join(b",".join([*row, b"7"]) + b"\n" for row in rows)
    windows, tally = read(tmp_path_factory.getbasetemp(), CLEAN.encode() + lines)
    assert tally.used + tally.rejected.total() == len(ROWS) + len(rows)
    without_bearings = re.sub(r"poses=array\(.*?\)", "", repr(windows))  # which may be unknown
    assert not re.search(r"\b(nan|inf)\b[],]", without_bearings)


def test_truth_by_window(tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("time,transmitter,x,y\n4.1,a,0,0\n4.9,a,2,4\n5,,,\n6,,1,1\n6,,50,50\n")
    truth = read_truth(path, AREAS)["yard"]
    assert {index: [p[1:3] for p in places] for index, places in truth.items()} == {
        4: [(1, 2)],
        5: [],
        6: [(1, 1), (50, 50)],
    }
    with pytest.raises(InputError, match="area column"):
        read_truth(path, AREAS | {"dock": replace(AREAS["yard"], name="dock")})


def test_truth_of_a_misspelled_area_is_not_dropped_in_silence(tmp_path):
    path, tally = tmp_path / "truth.csv", Tally()
    path.write_text("time,area,x,y\n1767607200,yard,1,2\n1767607200,Yard,3,4\n")
    read_truth(path, AREAS, tally)
    assert tally.messages == [f"{path}, line 3: area 'Yard' is not among those being read"]
