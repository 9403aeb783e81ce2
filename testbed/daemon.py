"""A real `fusiond run` with a simulated fleet, for tests of the whole."""

import contextlib
import itertools
import json
import math
import threading
import time

from paho.mqtt.publish import multiple
from prometheus_client.parser import text_string_to_metric_families

from sensor_sim import Fleet
from sensor_sim.mqtt import connected, publish
from testbed.listener import Listener
from testbed.programs import FUSIOND, free_port, http_get, wait_for

PLACES = [(-300, -100), (350, 200)]
SPEED = 4  # windows of a quarter of a second


def scenario(*names):
    """An easy scene in each area, so that a wrong estimate is the daemon's fault."""
    area = {
        "bounds": [-500, -500, 500, 500],
        "sensor_count": 20,
        "layout": "grid",
        "alpha": 3.0,
        "attenuation_db_per_km": 10,
        "shadowing_db": 0.2,
        "transmitters": {f"tx{x}": {"x": x, "y": y, "power_dbm": 20} for x, y in PLACES},
        "site": {"transmitters": [0, 3], "power_dbm": [15, 25], "shadowing_db": 0.2},
    }
    return {"areas": dict.fromkeys(names or ["yard"], area)}


def write_site(folder, url, *names, top="", mqtt=""):
    path = folder / "site.toml"
    areas = Fleet(scenario(*names), speed=SPEED).site_text()
    path.write_text(f'{top}\n[mqtt]\nurl = "{url}"\n{mqtt}\n{areas}')
    return path


@contextlib.contextmanager
def transmitting(url, *names, alter=lambda step: step):
    over = threading.Event()
    steps = Fleet(scenario(*names), speed=SPEED).steps()
    with connected(url, None, None) as client:
        running = map(alter, itertools.takewhile(lambda _: not over.is_set(), steps))
        thread = threading.Thread(target=lambda: publish(client, running, batched=False))
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def send(port, *messages, retain=False):
    """Publishes (topic, payload) pairs, and returns when the broker has them."""
    multiple([(topic, payload, 1, retain) for topic, payload in messages], "127.0.0.1", port)


def is_right(estimate):
    found = sorted((t["x"], t["y"]) for t in estimate["transmitters"])
    return len(found) == len(PLACES) and max(map(math.dist, found, PLACES)) < 25


def ids(estimate):
    return [t["id"] for t in sorted(estimate["transmitters"], key=lambda t: t["x"])]


class Estimates(Listener):
    def __init__(self, port, **login):
        super().__init__(port, "fusiond/+/estimate", **login)

    def of(self, area="yard", after=0):
        topic = f"fusiond/{area}/estimate"
        return [json.loads(body) for name, body in self.messages[after:] if name == topic]

    def next(self, condition=is_right, area="yard", count=1):
        """Waits for that many new estimates that meet the condition, and gives the last."""
        after = len(self.messages)

        def enough():
            return [e for e in self.of(area, after) if condition(e)][count - 1 :]

        return wait_for(enough, f"{count} estimates of {area}")[0]


class Daemon:
    """`prelude` is Python to run first in its process, to plant a fault."""

    def __init__(self, processes, site, *flags, prelude=None, **options):
        self.port = free_port()
        command = FUSIOND
        if prelude:
            code = f"{prelude}\nfrom fusiond.cli.main import main\nraise SystemExit(main())"
            command = (FUSIOND[0], "-c", code)
        listen = f"127.0.0.1:{self.port}"
        self.process = processes.start(*command, "run", site, "--listen", listen, *flags, **options)

    def get(self, path):
        assert self.process.poll() is None, self.process.output
        return http_get(f"http://127.0.0.1:{self.port}{path}")

    def ready(self):
        wait_for(lambda: self.get("/readyz")[0] == 200, "/readyz", timeout_s=120)
        return self

    def metric(self, name, **labels):
        """The sum of its series that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"fusiond_{name}" and labels.items() <= sample.labels.items()
        )

    def events(self, name):
        lines = self.process.output.split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def logged(self, name):
        return wait_for(lambda: self.events(name), f"{name} in the log", timeout_s=120)[-1]

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.process.output


def timed(rss_dbm, age_s=0.0):
    return json.dumps({"rss_dbm": rss_dbm, "time": time.time() - age_s})
