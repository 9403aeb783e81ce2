import functools
import json
import operator
import os
import socket
import subprocess
import sys

import pytest

from testbed.listener import Listener
from testbed.programs import (
    FUSIOND,
    Mosquitto,
    free_port,
    need_program,
    run_fusiond,
    wait_for,
)

ROW = "2026-03-14, 09:26:{:02}, 433000000, 435000000, 500000.00, 4096, -40, -30, -30, -40, -40\n"
FEED = ("feed", "--band", "433.5M:434.5MHz", "--area", "yard", "--sensor", "north")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_saved_sweep_becomes_csv_and_a_bad_line_costs_itself(encoding, tmp_path):
    text = f"Found 1 device(s):\n{ROW.format(1)}\n{ROW.format(2)}{ROW.format(3)[:-3]}"
    (tmp_path / "saved.csv").write_text(text, encoding, newline="\r\n")
    with (tmp_path / "saved.csv").open("rb") as saved:
        done = run_fusiond(*FEED, stdin=saved, env={**os.environ, "TZ": "UTC"})
    assert done.stdout.splitlines() == [
        "time,area,sensor,rss_dbm",
        "2026-03-14T09:26:01Z,yard,north,-26.99",
        "2026-03-14T09:26:02Z,yard,north,-26.99",
    ]
    assert "skipped line 1: it is not date, time" in done.stderr
    assert "skipped line 5: it is cut short" in done.stderr
    assert done.returncode == 0


def test_a_short_input_is_published_whole_and_no_numerical_code_is_loaded(mosquitto):
    command = [sys.executable, "-X", "importtime", *FUSIOND[1:], *FEED, "--mqtt", mosquitto.url]
    with Listener(mosquitto.port, "#") as listener:
        text = "".join(map(ROW.format, range(20)))
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
        wait_for(lambda: len(listener.messages) == 20, "the samples")
    topic, payload = listener.messages[0]
    assert (topic, json.loads(payload)) == ("fusiond/yard/rss/north", {"rss_dbm": -26.99})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "paho" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "aiohttp", "fusiond.estimator"}


def test_it_waits_for_a_broker_and_outlives_an_outage(processes):
    broker = Mosquitto(processes)
    words = (*FEED, "--interval", "0", "--mqtt", broker.url)
    feed = processes.start(*FUSIOND, *words, stdin=subprocess.PIPE, bufsize=0)

    def sweep():
        return feed.stdin.write(ROW.format(0).encode())

    for complaint in ("cannot be reached: [Errno", "has hung up"):
        wait_for(lambda text=complaint: sweep() and text in feed.output, complaint)
        with Listener(broker.start().port, "#") as listener:
            wait_for(lambda: sweep() and listener.messages, "a sample")
        broker.stop()
    feed.terminate()
    assert feed.wait(30) == 0
    feed.stdin.close()


def test_it_fails_if_nothing_ever_reached_the_broker():
    done = run_fusiond(*FEED, "--mqtt", f"mqtt://127.0.0.1:{free_port()}", input=ROW.format(0))
    assert done.returncode == 1
    assert "no sample had reached the broker" in done.stderr


@pytest.mark.parametrize(
    ("words", "text", "complaint"),
    [
        (["--band", "434M:433M"], "", "a lower and a higher frequency"),
        (["--band", "433:434"], ROW.format(0), "the rows span 433 to 435 MHz"),
        (["--sensor", "a/b"], "", "cannot be a level of a topic"),
        (["--mqtt", "mqtt://me:secret@127.0.0.1:PORT"], "", "may not hold a password"),
        ([], "No supported devices found.\n", "held no row"),
        pytest.param([], "0" * (5 << 20), "past the limit", id="endless line"),
    ],
)
def test_a_mistake_is_named(words, text, complaint):
    words = [word.replace("PORT", str(free_port())) for word in words]
    done = run_fusiond(*FEED, *words, input=text)
    assert done.returncode == 2
    assert complaint in done.stderr


def test_gpsd_gives_each_level_its_place_and_a_level_without_one_is_left_out(processes):
    fix = b"GPGGA,092601.00,5206.0000,N,00418.0000,E,1,08,0.9,5.0,M,47.0,M,,"
    sentence = b"$%s*%02X\r\n" % (fix, functools.reduce(operator.xor, fix))
    port = free_port()
    words = (*FEED, "--interval", "0", "--gpsd", f"127.0.0.1:{port}")
    feed = processes.start(*FUSIOND, *words, stdin=subprocess.PIPE, bufsize=0)

    def sweep():
        return feed.stdin.write(ROW.format(0).encode())

    wait_for(lambda: sweep() and "cannot be reached" in feed.output, "the complaint")
    with socket.create_server(("127.0.0.1", 0)) as receiver:
        device = f"tcp://127.0.0.1:{receiver.getsockname()[1]}"
        processes.start(need_program("gpsd"), "-N", "-n", "-b", "-S", port, device)
        receiver.settimeout(30)
        with receiver.accept()[0] as serial:
            wait_for(lambda: serial.send(sentence) and sweep() and "52.1" in feed.output, "a row")
    feed.stdin.close()
    assert feed.wait(30) == 0
    header, *rows = (line for line in feed.output.splitlines() if "gpsd" not in line)
    assert header == "time,area,sensor,rss_dbm,lat,lon"
    assert {row.partition(",")[2] for row in rows} == {"yard,north,-26.99,52.1,4.3"}
