"""A sample's own floor_dbm, from the message to the recording and back."""

import json
import shutil

import numpy as np
import pytest

from fusiond.config.site import Area, Sensor
from fusiond.formats.recorded import read_windows
from fusiond.formats.recording import HEADER, read_journal, to_rows
from fusiond.formats.sources.registry import decoders_for
from fusiond.formats.tables.timed import Tally
from fusiond.service.storage.recorder import Recorder
from fusiond.windows.batch import Batch
from fusiond.windows.samples import Reason, Sample
from testbed.programs import ROOT

YARD = Area("yard", {"a": Sensor(0, 0), "b": Sensor(9, 9)})
FIXTURES = ROOT / "tests" / "fixtures"


def decoded(**entry):
    (sample,) = decoders_for(YARD)[0].decode("fusiond/yard/samples/a", json.dumps(entry).encode())
    return sample


def test_a_message_may_bring_it():
    assert decoded(rss_dbm=-70, floor_dbm=-95).floor_dbm == -95
    assert decoded(rss_dbm=-70, floor_dbm=None).floor_dbm is None


@pytest.mark.parametrize("junk", ["low", True, 1e6, [1]])
def test_a_floor_that_is_no_level_is_named(junk):
    rejection = decoded(rss_dbm=-70, floor_dbm=junk)
    assert rejection.reason is Reason.BAD_LEVEL
    assert "floor_dbm" in rejection.detail


def test_a_recording_of_version_2_has_each_sensors_mean_floor():
    tally = Tally()
    ((_, window),) = read_windows(FIXTURES / "recording-v2" / "samples.csv", {"yard": YARD}, tally)
    np.testing.assert_equal(window.anonymous.floors_dbm, [-94, np.nan])
    assert (tally.used, tally.messages) == (3, [])


def test_it_is_recorded():
    batch = Batch(YARD, 5)
    batch.add(Sample("a", -70.0, floor_dbm=-95.5), 5_000_000)
    row = dict(zip(HEADER.strip().split(","), to_rows(batch).strip().split(","), strict=True))
    assert row["floor_dbm"] == "-95.5"


def test_a_recording_without_the_column_is_moved_aside_whole(tmp_path):
    old = FIXTURES / "recording-v1"
    (tmp_path / "samples-1.csv").write_text("taken")
    shutil.copytree(old, tmp_path, dirs_exist_ok=True)
    Recorder(tmp_path, disk=None, most_bytes=1e9)
    assert not (tmp_path / "samples.csv").exists()
    assert (tmp_path / "samples-1.csv").read_text() == "taken"
    assert (tmp_path / "samples-2.csv").read_bytes() == (old / "samples.csv").read_bytes()
    assert read_journal(tmp_path / "samples-2.csv").states
