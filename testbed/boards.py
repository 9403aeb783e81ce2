"""Boards filled by hand, and a server for them on a thread of its own."""

import asyncio
import math
import threading
import time
from collections import deque
from contextlib import AsyncExitStack, contextmanager

from fusiond.config.earth import Origin
from fusiond.config.site import Area, Http, Retention, Sensor, Site
from fusiond.estimator.ellipse import Ellipse
from fusiond.formats.estimate import to_message
from fusiond.service.board import AreaView, Board, SensorView
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.history import Historian
from fusiond.service.web.server import serve
from fusiond.site.health import Health
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.windows.samples import Rejection

DELFT = Origin(52.0, 4.36)
HOSTILE = '<img src=x onerror="window.hacked=1"> \\ {é} `&amp;'


def area_view(name="yard", sensors=6, radius_m=500.0, **settings):
    """An area that has heard nothing yet, with sensors s0, s1, ... on a spiral."""
    listed = {}
    for index in range(sensors):
        reach_m = radius_m * math.sqrt((index + 1) / sensors)
        listed[f"s{index}"] = Sensor(
            reach_m * math.cos(2.4 * index), reach_m * math.sin(2.4 * index)
        )
    views = {key: SensorView(each.x_m, each.y_m, listed=True) for key, each in listed.items()}
    return AreaView(Area(name, listed, **settings), sensors=views)


def transmitter(id="t1", x_m=100.0, y_m=-50.0, ellipse=(80.0, 30.0, 60.0), named=False):
    return Transmitter(id, x_m, y_m, 28.5, Ellipse(*ellipse), named)


def publish(view, *transmitters, status=Status.OK, heard=None, **fields):
    """Shows one more window on the board, as the daemon would. `heard` is a number of sensors."""
    now_s = time.time()
    if status not in (Status.NO_SAMPLES, Status.TOO_FEW_SENSORS, Status.ERROR):
        count = len(transmitters)
        fields |= {"alpha": 3.39, "attenuation_db_per_km": 15.0, "shadowing_db": 3.8}
        fields |= {"count_probability": {count: 0.9, count + 1: 0.1}}
    heard = 0 if status is Status.NO_SAMPLES else heard or len(view.sensors)
    for index, sensor in enumerate(view.sensors.values()):
        if index < heard:
            sensor.heard_s, sensor.health = now_s, Health.OK
            sensor.rss_dbm, sensor.residual_db = -50.0 - 2 * index, 1.5 - index % 4
        else:
            sensor.health, sensor.rss_dbm, sensor.residual_db = Health.SILENT, None, None
    view.samples_used += heard
    view.windows[status] += 1
    view.solve_durations.observe(0.0004)
    view.report = Report(
        now_s - 1, now_s, status, transmitters=transmitters, sensors_used=heard, **fields
    )
    view.message = to_message(view.area, view.report, solve_ms=0.4)
    if not view.report.count_probability:
        return view
    view.solved = now_s, view.message
    view.trails = {
        each.id: deque([*view.trails.get(each.id, ()), (each.x_m, each.y_m)])
        for each in transmitters
    }
    return view


def reject(view, reason, detail="it is wrong", sensor=None, count=1, ago_s=0.0):
    view.rejected[reason] += count
    view.last_rejections[reason] = (time.time() - ago_s, Rejection(reason, detail, sensor))
    if reason == "unknown_sensor":
        view.unknown_sensors[sensor] = time.time() - ago_s
    return view


def board_of(*views, http=None, **fields):
    """A board that is ready, unless the fields say otherwise."""
    site = Site({view.area.name: view.area for view in views}, http=http or Http())
    fields = {"solver_loaded": True, "broker_connected": True} | fields
    return Board(site, {view.area.name: view for view in views}, **fields)


@contextmanager
def served(board, port=0, historian=None):
    """Yields the server's URL."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    stack = AsyncExitStack()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)

    try:
        server = serve(
            board, "127.0.0.1", port, historian or Historian(None, Retention(), Disk(board))
        )
        yield f"http://127.0.0.1:{run(stack.enter_async_context(server))}"
    finally:
        run(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
