"""From rtl_power to the morning's report, with real programs and a kill in between."""

import contextlib
import csv
import itertools
import json
import math
import subprocess
import threading
import time
from datetime import datetime

from fusiond.formats.history.store import EVER_MS, FILE_NAME, Store
from sensor_sim.scenes import sweeps
from testbed.daemon import Daemon
from testbed.listener import Listener
from testbed.programs import FUSIOND, run_fusiond, wait_for

WINDOW_S = 0.5
ZONES = (
    "zones.west.polygon = [[-600, -600], [0, -600], [0, 600], [-600, 600]]\n"
    "zones.east.polygon = [[600, -600], [0, -600], [0, 600], [600, 600]]"
)
BEFORE, AFTER = ([(4.3, 11.6)], [(15.2, 22.5)], [(7.7, 18.4)]), ([(14.6, 21.2)], [(3.4, 10.8)], [])
PLACES = (3, -250, 200), (3, 250, -150), (9, -220, -250)


@contextlib.contextmanager
def sweeping(air, feeds):
    """Gives each feed a row a window, from the next whole window on. The air counts in windows."""
    over = threading.Event()

    def sweep():
        for turn in itertools.count(math.ceil(time.time() / WINDOW_S)):
            for number, (name, feed) in enumerate(feeds.items()):
                if over.wait((end := turn + 0.2 + number / 16) * WINDOW_S - time.time()):
                    return
                feed.stdin.write(air.row(name, end, epoch_s=-1.7e9).encode())

    thread = threading.Thread(target=sweep)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def test_each_transmission_is_exported_once_with_its_id_channel_and_zone(
    processes, mosquitto, tmp_path
):
    site = tmp_path / "site.toml"
    area = sweeps.area_text(f"window_s = {WINDOW_S}\n{ZONES}")
    site.write_text(f'state_dir = "state"\n[mqtt]\nurl = "{mosquitto.url}"\n{area}')
    air = sweeps.Air([sweeps.Radio(*place, []) for place in PLACES], seed=1, shadowing_db=2)
    flags = "--channel-width", "12.5k", "--area", "yard", "--mqtt", mosquitto.url, "--interval", "0"
    feeds = {
        name: processes.start(
            *FUSIOND, "feed", *flags, "--sensor", name, stdin=subprocess.PIPE, bufsize=0
        )
        for name in sweeps.SENSORS
    }

    def told(kind):
        return [x for x in (json.loads(body) for _, body in events.messages) if x["event"] == kind]

    def export():
        assert run_fusiond("export", site, "-o", tmp_path / "night.csv").returncode == 0
        return list(csv.DictReader((tmp_path / "night.csv").read_text().splitlines()))

    def is_stored():
        """An export cannot tell: a row has its last end before it is stored as ended. After a kill
        in between, the next daemon would end it once more."""
        path = tmp_path / "state" / FILE_NAME
        with contextlib.closing(Store(path, read_only=True)) as store:
            ended = [each.ended for each in store.entries(["yard"], -EVER_MS, EVER_MS)]
        return ended == [True] * len(told("ended"))

    def speak(spans, daemon):
        wait_for(lambda: daemon.metric("sensor_health", health="ok") == 8, "all sensors")
        now = time.time() / WINDOW_S
        for radio, each in zip(air.radios, spans, strict=True):
            radio.spans_s.extend((now + start, now + end) for start, end in each)
        spoken = sum(len(radio.spans_s) for radio in air.radios)
        wait_for(lambda: len(told("ended")) >= spoken, "the transmissions")
        wait_for(is_stored, "the history")

    # A first window that only some of the nodes reach can make a transmitter of their spurs. So
    # every feed is up before a daemon is, and sweeps begin only once that listens.
    with Listener(mosquitto.port, "fusiond/yard/rss/+") as samples, sweeping(air, feeds):
        wait_for(lambda: len({topic for topic, _ in samples.messages}) == len(feeds), "the feeds")
    with Listener(mosquitto.port, "fusiond/yard/events") as events:
        for spans in BEFORE, AFTER:
            daemon = Daemon(processes, site).ready()
            with sweeping(air, feeds):
                speak(spans, daemon)
                daemon.process.kill()
    for feed in feeds.values():
        feed.stdin.close()

    rows, ids = export(), set()
    assert sorted(row["end"] for row in rows) == sorted(each["time"] for each in told("ended"))
    spoken = sorted((span, n) for n, radio in enumerate(air.radios) for span in radio.spans_s)
    for row, (span, number) in zip(rows, spoken, strict=True):
        radio = air.radios[number]
        assert (row["channel"], row["zone"]) == (
            radio.channel_name,
            ("west", "east")[radio.x_m > 0],
        )
        for key, true in zip(("start", "end"), span, strict=True):
            assert abs(datetime.fromisoformat(row[key]).timestamp() / WINDOW_S - true) <= 2
        ids.add((number, row["id"]))
    assert len(ids) == len({id_ for _, id_ in ids}) == 3
    assert [each["first_heard"] for each in told("started")] == [True] * 3 + [False] * 2
