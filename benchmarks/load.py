"""Many areas of 20 sensors at one window a second: delay, skipped windows and cost.

The broker, the daemon, the publisher and the subscriber all share this machine. Each sensor sends
one array of four samples a second. Each area has two transmitters, 4 dB of shadowing and fading.
"""

import argparse
import json
import math
import time
from collections import defaultdict
from datetime import datetime

import numpy as np

from benchmarks.rig import (
    broker_and_processes,
    cpu_s,
    packet,
    publisher,
    resident_mb,
    sleep_until,
)
from sensor_sim import Fleet
from testbed.daemon import Daemon
from testbed.listener import Listener

WAIT_S = 0.5
TEMPLATE_S = 1_000_000_000  # the fleet's clock, replaced as each window is sent
SLICES_A_SECOND = 50
AREA = {
    "bounds": [-500, -500, 500, 500],
    "sensor_count": 20,
    "samples_per_window": 4,
    "alpha": 3.2,
    "attenuation_db_per_km": 10,
    "fixed_shadowing_db": 4,
    "correlation_m": 80,
    "rician_k": 6,
    "noise_floor_dbm": -105,
    "decimals": 1,
    "transmitters": {name: {"power_dbm": [-3, 3]} for name in "ab"},
    "site": {"power_dbm": [-10, 10]},
}
DRIVING = {"path": [[-300, -300], [300, -200], [0, 350]], "speed_m_s": 10, "power_dbm": 0}


class Stamped(list):
    def append(self, message):
        super().append((time.time(), message[1]))


def encoded_windows(fleet, seconds):
    for step in fleet.steps(seconds):
        slices = defaultdict(list)
        for message in step.messages(batched=True):
            number = math.ceil((message.due_s - step.start_s) * SLICES_A_SECOND)
            slices[number].append(packet(message.topic, message.payload))
        yield [b"".join(slices[number]) for number in range(SLICES_A_SECOND + 1)]


def measure(areas, seconds, flood, moving, seed, shards, settling):
    transmitters = AREA["transmitters"] | ({"b": DRIVING} if moving else {})
    scenario = {"areas": {"area": AREA | {"copies": areas, "transmitters": transmitters}}}
    fleet = Fleet(scenario, seed=seed, start_s=TEMPLATE_S)
    windows = list(encoded_windows(fleet, settling + seconds))
    noise = packet(
        f"fusiond/{fleet.areas[0]}/rss/s01", json.dumps([-70.5] * (flood // 50)).encode()
    )
    with broker_and_processes() as (broker, processes):
        site = processes.folder / "site.toml"
        site.write_text('state_dir = "state"\n' + fleet.site_text(broker.url))
        daemons = [Daemon(processes, site, "--shard", f"{k}/{shards}") for k in range(shards)]
        pids = [each.ready().process.pid for each in daemons]
        listener = Listener(broker.port, "fusiond/+/estimate")
        listener.messages = Stamped()
        with listener, publisher(broker.port) as connection:
            first_s = math.ceil(time.time())
            for index, slices in enumerate(windows):
                if index == settling:
                    began_cpu_s = sum(map(cpu_s, pids))
                stamps = b":%d." % (TEMPLATE_S + index), b":%d." % (first_s + index)
                for number, packets in enumerate(slices):
                    sleep_until(first_s + index + number / SLICES_A_SECOND)
                    connection.sendall(packets.replace(*stamps) + (noise if flood else b""))
            cores = (sum(map(cpu_s, pids)) - began_cpu_s) / seconds
            sleep_until(first_s + len(windows) + 3)
        memory_mb = sum(map(resident_mb, pids))
        late = sum(each.metric("samples_rejected_total", reason="late") for each in daemons)

    delays_ms, solves_ms, complete = [], [], 0
    for arrival_s, payload in listener.messages:
        estimate = json.loads(payload)
        end_s = datetime.fromisoformat(estimate["window"]["end"]).timestamp()
        if settling < end_s - first_s <= len(windows):
            delays_ms.append(1000 * (arrival_s - end_s - WAIT_S))
            solves_ms.append(estimate["solve_ms"])
            complete += estimate["sensors_used"] > 0
    median_ms, worst_ms = np.percentile(delays_ms or [math.nan], [50, 99])
    return (
        f"| {areas} | {areas * seconds - complete} of "
        f"{areas * seconds} | {late:.0f} | {median_ms:.0f} | {worst_ms:.0f} | "
        f"{np.median(solves_ms or [math.nan]):.2f} | {cores:.2f} | {memory_mb:.0f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=[400, 600, 1000])
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--flood", type=int, default=0, help="samples a second from one sensor")
    parser.add_argument("--moving", action="store_true", help="one of the two drives at 10 m/s")
    parser.add_argument("--shards", type=int, default=1, help="instances that share the areas")
    parser.add_argument("--settling", type=int, default=15, help="first windows to leave out")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(
        "| areas | windows lost | late samples | median delay, ms | 99% delay, ms "
        "| median solve, ms | daemon's cores | MB |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    for areas in arguments.areas:
        row = measure(
            areas,
            arguments.seconds,
            arguments.flood,
            arguments.moving,
            arguments.seed,
            arguments.shards,
            arguments.settling,
        )
        print(row, flush=True)


if __name__ == "__main__":
    main()
