"""The daemon's areas, on a clock and a solver pool that the test turns by hand, through a seeded
mix of samples, silence, reloads, stops, kills, rotations and steps of the clock."""

import csv
import json
import math
import random
from collections import Counter, deque
from types import SimpleNamespace

import pytest

import fusiond
from fusiond.config.reader import load_site
from fusiond.config.site import Retention
from fusiond.service.areas import intake, runner, views, worker
from fusiond.service.areas.pool import Task
from fusiond.service.areas.roster import Roster
from fusiond.service.areas.setup import set_up_areas
from fusiond.service.board import Board
from fusiond.service.storage import state
from fusiond.service.storage.history import Historian
from fusiond.service.storage.recorder import Recorder

SENSORS = {f"s{n}": (n % 4 * 300, n // 4 * 300) for n in range(12)}
PLACES = [(120, 140), (780, 130), (450, 480)]


class Pool:
    served_s, busy = 0.0, False

    def __init__(self):
        self.queue = deque()

    def submit(self, work, done, _served_s=None):
        self.queue.append(Task(0.0, 0, work, done))
        return self.queue[-1]

    def review(self, _steady_s):
        pass

    def run(self, most=math.inf):
        while self.queue and (most := most - 1) >= 0:
            task = self.queue.popleft()
            task.done(task.work())


class World:
    def __init__(self, folder, rng, monkeypatch):
        self.folder, self.rng, self.steady_s, self.offset_s = folder, rng, 1000.0, 1.8e9
        clock = SimpleNamespace(monotonic=lambda: self.steady_s, time=self.now_s)
        for module in intake, runner, views, worker, state:
            monkeypatch.setattr(module, "time", clock)
        self.sites, self.published, self.retained, self.tapes = [], [], None, [folder / "tape"]
        self.sent, self.lost, self.in_step = set(), set(), True
        self.edit()
        self.start()

    def now_s(self):
        return self.steady_s + self.offset_s

    def edit(self):
        window_s, count = self.rng.choice([1, 1, 2]), self.rng.choice([11, 12])
        rows = [f"sensors.{key} = {{ x = {x}, y = {y} }}" for key, (x, y) in SENSORS.items()]
        self.sites.append(path := self.folder / f"site-{len(self.sites)}.toml")
        keys = f"window_s = {window_s}\nname_expiry_s = {120 + len(self.sites)}"
        path.write_text("\n".join(["[areas.yard]", keys, "noise_floor_dbm = -100", *rows[:count]]))
        self.setups = set_up_areas(load_site(path), path)

    def start(self):
        self.board, self.pool = Board(load_site(self.sites[-1])), Pool()
        disk = SimpleNamespace(write=lambda _, action, key=None: action())
        self.recorder = Recorder(self.tapes[0], disk, math.inf)
        outbox = SimpleNamespace(put=self.put, is_echo=lambda _: False)
        historian = Historian(None, Retention(), disk)
        shared = runner.Shared(self.pool, outbox, historian, self.recorder, lambda _: None)
        self.roster = Roster(self.board, shared, disk, self.folder / "state")
        self.roster.adopt(self.setups, self.roster.prepare(self.setups))
        if self.retained:
            self.roster.routes()[1].handler("", self.retained, True)

    def put(self, message):
        if message.retain:
            self.retained = message.payload
            self.published.append(json.loads(message.payload))

    def wait(self, duration_s):
        self.steady_s += duration_s
        self.roster.tick(self.steady_s)
        self.pool.run(self.rng.choice([1, 9, 9, 9]))

    def speak(self):
        """Each level is unlike any other, so that it can be found again."""
        place, view = self.rng.choice([*PLACES, None]), self.board.areas["yard"]
        for _ in range(self.rng.randrange(2, 14)):
            for name, at_m in SENSORS.items():
                signal_mw = math.dist(place, at_m) ** -3.0 if place else 0.0
                rss_dbm = 10 * math.log10(signal_mw + 1e-10) + self.rng.gauss(0, 0.3)
                sample = {"rss_dbm": rss_dbm} | ({"time": self.now_s()} if self.timed else {})
                used = view.samples_used
                self.roster.routes()[0].handler(f"x/{name}", json.dumps(sample).encode(), False)
                self.sent |= {rss_dbm} if view.samples_used > used else set()
            self.wait(self.rng.choice([0.5, 1.0]))

    def silence(self):
        for _ in range(self.rng.randrange(1, 8)):
            self.wait(1.0)

    def reload(self):
        self.edit()
        self.roster.adopt(self.setups, self.roster.prepare(self.setups))

    def stop(self):
        self.roster.stop(["yard"])
        self.pool.run()
        assert self.roster.settled
        self.restart()

    def kill(self):
        self.lost |= self.sent - self.recorded()
        # The broker may have gone too. Only it knows how far ahead of the clock the windows were.
        if self.in_step and self.rng.random() < 0.5:
            self.retained, self.steady_s = None, self.steady_s + 5
        self.restart()

    def restart(self):
        assert not self.board.areas["yard"].windows_skipped
        self.recorder.close()
        self.steady_s += self.rng.choice([0.1, 3.0])
        self.start()

    def rotate(self):
        self.tapes.append(self.folder / f"old-{len(self.tapes)}")
        self.tapes[0].rename(self.tapes[-1])
        self.tapes[0].mkdir()

    def step(self):
        self.in_step = False
        self.offset_s += self.rng.choice([-20.3, -4.1, 7.7, 5000.2])

    def files(self):
        paths = [tape / "samples.csv" for tape in self.tapes]
        return [x for x in paths if x.exists() and len(x.read_text().splitlines()) > 1]

    def recorded(self):
        rows = (
            row for path in self.files() for row in csv.DictReader(path.read_text().splitlines())
        )
        return {float(row["rss_dbm"]) for row in rows}


@pytest.mark.filterwarnings("ignore:from .* another site file")
@pytest.mark.filterwarnings("ignore:.*site file")  # a reload has changed it
@pytest.mark.parametrize("seed", range(10))
def test_nothing_is_lost_or_doubled(seed, tmp_path, monkeypatch):
    world = World(tmp_path, rng := random.Random(seed), monkeypatch)
    world.timed = seed % 2
    for _ in range(14):
        world.speak()
        rng.choice(
            [world.silence, world.reload, world.stop, world.kill, world.rotate, world.step]
        )()
    world.stop()
    world.recorder.close()

    assert world.recorded() >= world.sent - world.lost > set()
    starts = Counter(each["window"]["start"] for each in world.published)
    assert max(starts.values()) == 1
    # A new track gets the next id, so none is given twice unless that goes back.
    seen, promised = set(), 1
    for estimate in world.published:
        numbers = {int(each["id"][1:]) for each in estimate["transmitters"]}
        assert estimate["next_id"] >= promised
        assert all(number < estimate["next_id"] for number in numbers)
        seen, promised = seen | numbers, estimate["next_id"]
    assert seen

    replayed = [
        each | {"solve_ms": 0}
        for path in world.files()
        for site in world.sites
        for each in fusiond.replay(site, path)
    ]
    solved = [x | {"solve_ms": 0} for x in world.published if x["status"] != "no_samples"]
    assert [each for each in solved if each not in replayed] == []
