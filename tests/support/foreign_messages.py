"""How each supported product would report that sensors heard a transmitter. Values are made up."""

import json

# The options that each format needs beside its name, for the messages below.
OPTIONS = {
    "json": {
        "topic": "scan/{sensor}",
        "each": "seen",
        "rss_dbm": "signal.dbm",
        "transmitter": "mac",
        "time": "at",
    }
}
TRANSMITTERS = {
    "rtl_433": "Nexus-TH-2-142",
    "espresense": "tag:cart-7",
    "openmqttgateway": "C2:00:5E:10:A4:C7",
    "chirpstack": "02a1b2c3d4e5f607",
    "things_stack": "cart-7",
    "json": "cart-7",
}
CLEAR_SNR_DB = 60  # so that the level is all signal


def documents(format_name, levels_dbm, time):
    """(topic, JSON value) pairs for a {sensor: level} mapping and an RFC 3339 time."""
    name = TRANSMITTERS.get(format_name)
    if format_name == "chirpstack":
        entries = [
            {
                "gatewayId": sensor,
                "nsTime": time,
                "rssi": level,
                "snr": CLEAR_SNR_DB,
                "location": {},
            }
            for sensor, level in levels_dbm.items()
        ]
        event = {
            "time": time,
            "deviceInfo": {"deviceName": "cart-7", "devEui": name},
            "rxInfo": entries,
            "txInfo": {"frequency": 868300000, "modulation": {"lora": {"spreadingFactor": 7}}},
        }
        return [(f"application/fleet/device/{name}/event/up", event)]
    if format_name == "things_stack":
        entries = [
            {
                "gateway_ids": {"gateway_id": sensor},
                "timestamp": 18,
                "rssi": level,
                "snr": CLEAR_SNR_DB,
            }
            for sensor, level in levels_dbm.items()
        ]
        uplink = {
            "rx_metadata": entries,
            "settings": {"data_rate": {"lora": {"bandwidth": 125000}}},
        }
        event = {
            "end_device_ids": {"device_id": name},
            "received_at": time,
            "uplink_message": uplink,
        }
        return [(f"v3/fleet@ttn/devices/{name}/up", event)]
    return [_single(format_name, name, *reading, time) for reading in levels_dbm.items()]


def _single(format_name, name, sensor, level, time):
    return {
        "native": (f"fusiond/yard/rss/{sensor}", {"rss_dbm": level, "time": time}),
        "rtl_433": (
            f"rtl_433/{sensor}/events",
            {"time": time, "model": "Nexus-TH", "id": 142, "channel": 2, "rssi": level, "snr": 17},
        ),
        "espresense": (
            f"espresense/devices/{name}/{sensor}",
            {"mac": "02005e10a4c7", "id": name, "rssi@1m": -62, "rssi": level, "rxAdj": 20},
        ),
        "openmqttgateway": (
            f"home/{sensor}/BTtoMQTT/C2005E10A4C7",
            {"id": name, "mac_type": 1, "rssi": level, "txpower": -60},
        ),
        "json": (f"scan/{sensor}", {"at": time, "seen": [{"mac": name, "signal": {"dbm": level}}]}),
    }[format_name]


def messages(format_name, levels_dbm, time):
    return [
        (t, json.dumps(value).encode()) for t, value in documents(format_name, levels_dbm, time)
    ]
