"""Runs the daemon for many short windows while sensors, names and transmitters come and go.

It prints resident memory, metric series and open files as it runs: all should stay flat.
"""

import argparse
import json
import math
import random
import time
from pathlib import Path

from benchmarks.rig import broker_and_processes, packet, publisher, resident_mb, sleep_until
from testbed.daemon import Daemon

AREAS = 10
WINDOW_S = 0.04
LISTED = {f"s{n}": (n % 4 * 100.0, n // 4 * 150.0) for n in range(12)}
ROWS = 10


def site_text(url):
    sensors = ", ".join(f"{name} = {{ x = {x}, y = {y} }}" for name, (x, y) in LISTED.items())
    area = (
        f"window_s = {WINDOW_S}\naccept_unlisted = true\nname_expiry_s = 2\n"
        f"transmitters = [0, 2]\nnoise_floor_dbm = -100\nsensors = {{ {sensors} }}\n"
    )
    head = f'state_dir = "state"\n[mqtt]\nurl = "{url}"\n'
    return head + "".join(f"[areas.a{number}]\n{area}" for number in range(AREAS))


def place(key):
    rng = random.Random(key)
    return rng.uniform(0, 300), rng.uniform(0, 300)


def level_dbm(sensor, transmitter):
    signal_mw = (1 + math.dist(sensor, transmitter)) ** -3 if transmitter else 0
    return round(10 * math.log10(signal_mw * 10 ** random.gauss(0, 0.3) + 1e-10), 1)


def window_packets(area, index):
    """A new sensor every other window, a new name every 25, a new transmitter every 100."""
    visitor, name = f"bus{index // 2}", f"tag{index // 25}"
    transmitter = place(f"{area} {index // 100}") if index % 100 < 80 else None
    tag = place(name)
    for sensor, position in {**LISTED, visitor: place(visitor)}.items():
        where = {} if sensor in LISTED else {"x": position[0], "y": position[1]}
        samples = [{"rss_dbm": level_dbm(position, transmitter), **where}]
        if index % 5 == 0:
            samples.append({"rss_dbm": level_dbm(position, tag), "transmitter": name, **where})
        yield packet(f"fusiond/a{area}/rss/{sensor}", json.dumps(samples).encode())
    yield packet(f"fusiond/a{area}/rss/stranger{index}", b"-70" if index % 2 else b"junk")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=100_000, help="in all areas together")
    wanted = parser.parse_args().windows
    random.seed(0)
    print("| windows solved | MB | series | open files |\n|--:|--:|--:|--:|")
    with broker_and_processes() as (broker, processes), publisher(broker.port) as connection:
        site = processes.folder / "site.toml"
        site.write_text(site_text(broker.url))
        daemon = Daemon(processes, site, "--record", processes.folder / "tape").ready()
        pid, rows = daemon.process.pid, 0
        first_s = (time.time() // WINDOW_S + 1.3) * WINDOW_S
        for index in range(3 * wanted // AREAS):
            packets = b"".join(p for area in range(AREAS) for p in window_packets(area, index))
            sleep_until(first_s + index * WINDOW_S)
            connection.sendall(packets)
            if index % 100 == 50:
                solved = daemon.metric("solve_duration_seconds_count")
                if solved >= (rows + 1) * wanted / ROWS:
                    rows += 1
                    lines = daemon.get("/metrics")[1].splitlines()
                    series = sum(not line.startswith("#") for line in lines)
                    files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
                    print(
                        f"| {solved:,.0f} | {resident_mb(pid):.1f} | {series} | {files} |",
                        flush=True,
                    )
                if rows == ROWS:
                    break
        print(f"\nFailed solves: {daemon.metric('windows_total', status='error'):.0f}.")


if __name__ == "__main__":
    main()
