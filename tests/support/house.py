"""A flat with an ESPresense node in each room, as Home Assistant is told of it."""

import json
import math

NODES = {"kitchen": (1, 1), "hall": (7, 1), "study": (7, 7), "bedroom": (1, 7)}


def site_text(url, only='"phone:anna", "tag:keys", "phone:*"', more=""):
    lines = [
        f'state_dir = "state"\n[mqtt]\nurl = "{url}"\n{more}\n[home_assistant]',
        "[areas.flat]\nwindow_s = 0.5\nwait_s = 0.1\nname_expiry_s = 4\nbounds = [0, 0, 8, 8]",
        "storeys = { ground = 0 }",
    ]
    for room, (x, y) in NODES.items():
        west, south = x // 4 * 4, y // 4 * 4
        corners = [[west, south], [west + 4, south], [west + 4, south + 4], [west, south + 4]]
        lines += [f"sensors.{room} = {{ x = {x}, y = {y} }}", f"zones.{room}.polygon = {corners}"]
    return "\n".join([*lines, f'[[areas.flat.sources]]\nformat = "espresense"\nonly = [{only}]\n'])


def reports(name, place_m, title=None):
    return [
        (
            f"espresense/devices/{name}/{room}",
            json.dumps(
                {"id": name, "rssi": round(-55 - 25 * math.log10(math.dist(at_m, place_m)), 1)}
                | ({"name": title} if title else {})
            ),
        )
        for room, at_m in NODES.items()
    ]
