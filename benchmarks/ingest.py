"""How fast the daemon takes samples in, beside a plain paho subscriber, through mosquitto."""

import argparse
import json
import math
import random
import statistics
import sys
import time

from benchmarks.rig import broker_and_processes, cpu_s, packet, publisher, sleep_until
from testbed.daemon import Daemon
from testbed.programs import wait_for

SENSORS = [f"s{number}" for number in range(20)]
PLAIN_SUBSCRIBER = """
import json, sys
from paho.mqtt.client import CallbackAPIVersion, Client
count = 0
def on_message(client, data, message):
    global count
    json.loads(message.payload)
    count += 1
    if count == int(sys.argv[2]):
        print("done", flush=True)
client = Client(CallbackAPIVersion.VERSION2)
client.on_message = on_message
client.on_subscribe = lambda *_: print("subscribed", flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("fusiond/yard/rss/+")
client.loop_forever()
"""


def start_daemon(broker, processes, wait_s):
    rows = [
        f"{name} = {{ x = {n % 5 * 100}, y = {n // 5 * 100} }}" for n, name in enumerate(SENSORS)
    ]
    site = processes.folder / "site.toml"
    head = f'[mqtt]\nurl = "{broker.url}"\n[areas.yard]\nwait_s = {wait_s}\n[areas.yard.sensors]\n'
    site.write_text(head + "\n".join(rows))
    return Daemon(processes, site).ready()


def sample(sensor, time_s):
    number = SENSORS.index(sensor)
    distance_m = math.hypot(number % 5 * 100 - 130, number // 5 * 100 - 170)
    rss_dbm = -30 * math.log10(distance_m) + random.gauss(0, 3)
    return {"rss_dbm": round(rss_dbm, 1), "time": round(time_s, 6)}


def topic(sensor):
    return f"fusiond/yard/rss/{sensor}"


def burst(broker, pid, count, arrived):
    """Messages a second, by the clock and by the subscriber's CPU time."""
    now_s = time.time()
    senders = [SENSORS[number % len(SENSORS)] for number in range(count)]
    packets = b"".join(
        packet(topic(sensor), json.dumps(sample(sensor, now_s + number / count)).encode())
        for number, sensor in enumerate(senders)
    )
    with publisher(broker.port) as connection:
        began_s, began_cpu_s = time.perf_counter(), cpu_s(pid)
        connection.sendall(packets)
        wait_for(lambda: arrived() or time.sleep(0.05), "every message", timeout_s=120)
        return count / (time.perf_counter() - began_s), count / (cpu_s(pid) - began_cpu_s)


def single_messages(count):
    with broker_and_processes() as (broker, processes):
        plain = processes.start(sys.executable, "-c", PLAIN_SUBSCRIBER, broker.port, count)
        wait_for(lambda: "subscribed" in plain.output, "paho")
        baseline = burst(broker, plain.pid, count, lambda: "done" in plain.output)
        plain.terminate()
        daemon = start_daemon(broker, processes, wait_s=120)  # so that the backlog is not late
        ours = burst(
            broker, daemon.process.pid, count, lambda: daemon.metric("samples_total") == count
        )
    return *baseline, *ours


def batches(samples_a_second, seconds, size=100):
    """Paced and steady, so that the CPU time includes closing, solving and publishing."""
    rounds = samples_a_second // (size * len(SENSORS))
    template_s = 1_000_000_000
    slices = [
        b"".join(
            packet(
                topic(s),
                json.dumps(
                    [sample(s, template_s + (r + n / size) / rounds) for n in range(size)]
                ).encode(),
            )
            for s in SENSORS
        )
        for r in range(rounds)
    ]
    with broker_and_processes() as (broker, processes), publisher(broker.port) as connection:
        daemon = start_daemon(broker, processes, wait_s=0.5)
        first_s = math.ceil(time.time())
        began_cpu_s = cpu_s(daemon.process.pid)
        for second in range(first_s, first_s + seconds):
            for number, packets in enumerate(slices, start=1):
                sleep_until(second + number / rounds)
                connection.sendall(packets.replace(b"%d." % template_s, b"%d." % second))
        sleep_until(first_s + seconds + 1)
        used_cpu_s = cpu_s(daemon.process.pid) - began_cpu_s
        return seconds * rounds * size * len(SENSORS), daemon.metric("samples_total"), used_cpu_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=150_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--batched-rate", type=int, default=200_000, help="samples a second")
    arguments = parser.parse_args()
    random.seed(0)
    runs = [single_messages(arguments.messages) for _ in range(arguments.repeats)]
    plain, plain_cpu, ours, ours_cpu = map(statistics.median, zip(*runs, strict=True))
    print("| single-sample JSON messages | a second | a second of CPU |\n|---|--:|--:|")
    print(f"| plain paho, parse and count | {plain:,.0f} | {plain_cpu:,.0f} |")
    print(f"| fusiond | {ours:,.0f} | {ours_cpu:,.0f} |")
    print(f"| ratio | {ours / plain:.2f} | {ours_cpu / plain_cpu:.2f} |")
    sent, used, used_cpu_s = batches(arguments.batched_rate, seconds=10)
    print(
        f"\nArrays of 100 at {arguments.batched_rate:,} samples a second: {used:,.0f} of {sent:,} "
        f"used, {used / used_cpu_s:,.0f} a second of CPU."
    )


if __name__ == "__main__":
    main()
