"""Replays a sorted file and one ten times as long: CPU time and peak memory, with their ratios."""

import argparse
import os
import subprocess
import tempfile

from testbed.programs import FUSIOND, SENSOR_SIM


def measure(windows):
    with tempfile.TemporaryDirectory() as folder:
        simulate = [*SENSOR_SIM, "demo", "--csv", folder, "--duration", str(windows)]
        subprocess.run(simulate, check=True, capture_output=True)
        command = [*FUSIOND, "replay", f"{folder}/site.toml", f"{folder}/samples.csv"]
        replay = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(replay.pid, 0)
        if status:
            raise SystemExit("the replay failed")
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=2000, help="of the shorter file")
    windows = parser.parse_args().windows
    measure(1)  # fills the compiler's cache
    start_up_s, _ = measure(1)
    (short_s, short_mb), (long_s, long_mb) = measure(windows), measure(10 * windows)
    short_s, long_s = short_s - start_up_s, long_s - start_up_s
    print(f"| windows | CPU s, less {start_up_s:.1f} of start-up | peak MB |\n|---|--:|--:|")
    print(f"| {windows:,} | {short_s:.1f} | {short_mb:.0f} |")
    print(f"| {10 * windows:,} | {long_s:.1f} | {long_mb:.0f} |")
    print(f"| ratio | {long_s / short_s:.1f} | {long_mb / short_mb:.2f} |")


if __name__ == "__main__":
    main()
