"""Each product's messages, through mosquitto and the daemon, to a named transmitter's place."""

import json
import math
from datetime import UTC, datetime

from paho.mqtt.publish import multiple

from fusiond.formats.sources.registry import FORMATS
from sensor_sim import Fleet
from testbed.listener import Listener
from testbed.programs import FUSIOND, free_port, wait_for
from tests.support.foreign_messages import OPTIONS, TRANSMITTERS, messages

TAG_M = (30, 70)
AREA = {
    "bounds": [0, 0, 100, 100],
    "sensor_count": 9,
    "layout": "grid",
    "decimals": 0,
    "transmitters": {"tag": {"x": TAG_M[0], "y": TAG_M[1], "power_dbm": -30, "named": True}},
}


def test_every_format_places_its_transmitter(processes, mosquitto, tmp_path):
    areas = {
        name: {**AREA, "site": {"sources": [{"format": name, **OPTIONS.get(name, {})}]}}
        for name in FORMATS
    }
    fleet = Fleet({"window_s": 0.2, "areas": areas})
    site = tmp_path / "site.toml"
    site.write_text(f'{fleet.site_text(mosquitto.url)}\n[http]\nlisten = "127.0.0.1:{free_port()}"')
    processes.start(*FUSIOND, "run", site)
    readings = fleet.step(0).readings
    levels_dbm = {
        name: {r.sensor: r.rss_dbm for r in readings if r.area == name} for name in FORMATS
    }

    with Listener(mosquitto.port, "fusiond/+/estimate") as listener:

        def found_everywhere():
            now = datetime.now(UTC).isoformat()
            sent = [each for name in FORMATS for each in messages(name, levels_dbm[name], now)]
            multiple(sent, hostname="127.0.0.1", port=mosquitto.port)
            estimates = [json.loads(payload) for _, payload in listener.messages]
            found = {e["area"]: e["transmitters"] for e in estimates if e["sensors_used"] == 9}
            return len(found) == len(FORMATS) and found

        found = wait_for(found_everywhere, "an estimate in each area", timeout_s=240)
    for name, [transmitter] in found.items():
        assert transmitter["id"] == TRANSMITTERS[name]
        assert math.dist((transmitter["x"], transmitter["y"]), TAG_M) < 10
