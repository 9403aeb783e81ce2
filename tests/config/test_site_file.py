import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.config.reader import load_site, parse_site
from fusiond.config.secrets import broker_password
from fusiond.errors import InputError

SENSORS = """[areas.yard.sensors]
"süd" = { x = 0, y = 0 }
north = { x = 0, y = 900, z = 12, gain_db = -1.5 }
east = { x = 900, y = 0 }
"""


def parse(text):
    return parse_site(text, Path("/etc/fusiond/site.toml"))


def with_setting(line):
    return f"[areas.yard]\n{line}\n{SENSORS}"


def on_earth(*places):
    rows = [f"s{n} = {{ lat = {lat}, lon = {lon} }}" for n, (lat, lon) in enumerate(places)]
    return parse("\n".join(["[areas.yard.sensors]", *rows]))


def test_only_sensors_are_required():
    site = parse(SENSORS)
    area = site.areas["yard"]
    assert (site.broker.url, site.http.host, site.warnings) == (
        "mqtt://127.0.0.1:1883",
        "127.0.0.1",
        (),
    )
    assert (area.transmitters, area.alpha, area.shadowing_db) == ((0, 4), (1, 6), None)
    assert (area.sensors["north"].z_m, area.sensors["north"].gain_db) == (12, -1.5)


def test_a_number_is_known_and_paths_are_relative_to_the_file():
    area = parse(with_setting('alpha = 2\ntransmitters = 2\ncalibration = "a.cal"')).areas["yard"]
    assert (area.alpha, area.transmitters) == ((2, 2), (2, 2))
    assert area.calibration == Path("/etc/fusiond/a.cal")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            with_setting("windows_s = 1"),
            "line 2: areas.yard.windows_s: unknown key; did you mean window_s",
        ),
        (with_setting("alpha = [6, 1]"), "line 2: areas.yard.alpha: the range is reversed"),
        (with_setting("alpha = nan"), "nan is not from"),
        (with_setting("window_s = true"), "expected a number, not True"),
        (with_setting("window_s = 0,5"), "write decimals with a point"),
        (with_setting("transmitters = [0, 1.5]"), "whole numbers"),
        (with_setting("bounds = [5, 0, 1, 1]"), "x0 < x1"),
        (with_setting("method = \u201cauto\u201d"), "typographic quotes"),
        (with_setting("a = " + "[" * 5000), "nested too deeply"),
        (SENSORS + "west = { x = 1 }", "line 5: areas.yard.sensors.west: y is missing"),
        (SENSORS + "west = { lat = 1, lon = 2 }", "all in x and y, or all in lat and lon"),
        ("[areas.a.sensors]\ns = { lat = -111.8, lon = 40.7 }", "swapped"),
        (SENSORS.replace("yard", '"a/b"'), "without /, + or #"),
        ('[mqtt]\nurl = "mqtt://0.0.0.0"\nembedded = true\n' + SENSORS, "allow_anonymous"),
        ('[mqtt]\nurl = "http://host"\n' + SENSORS, "expected mqtt://"),
        ('[http]\nlisten = "nowhere"\n' + SENSORS, "expected HOST:PORT"),
        ("", "no area"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=f"site.toml.*{re.escape(message)}"):
        parse(text)


@pytest.mark.parametrize("line", ['url = "mqtt://me:hunter2@host"', 'password = "hunter2"'])
def test_a_password_in_the_file_is_refused_and_not_repeated(line):
    with pytest.raises(InputError, match="password") as refusal:
        parse(f"[mqtt]\n{line}\n{SENSORS}")
    assert "hunter2" not in str(refusal.value)


def test_where_the_password_comes_from(tmp_path, monkeypatch):
    def password(line=""):
        return broker_password(parse(f'[mqtt]\nusername = "me"\n{line}\n{SENSORS}').broker)

    monkeypatch.setenv("FUSIOND_MQTT_PASSWORD", "default")
    monkeypatch.setenv("MINE", "named")
    assert (password(), password('password_env = "MINE"')) == ("default", "named")
    (tmp_path / "mqtt-password").write_text("credential\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert password() == "credential"
    with pytest.raises(InputError, match="cannot read the password"):
        password(f'password_file = "{tmp_path}/missing"')


def test_watts_and_swapped_degrees_get_a_warning():
    assert "watts" in parse(with_setting("power_dbm = [0.5, 1]")).warnings[0]
    assert "watts" in parse(with_setting("noise_floor_dbm = 1e-13")).warnings[0]
    (warning,) = on_earth((52.1, 4.3), (4.31, 52.1), (52.11, 4.3), (52.11, 4.31)).warnings
    assert re.search(r"line 3: .*s1: .*look swapped", warning)


def test_latitude_and_longitude_become_metres_even_across_the_date_line():
    area = on_earth((0, 179.995), (0, -179.995), (0.01, 180)).areas["yard"]
    west, east, north = area.sensors.values()
    assert east.x_m - west.x_m == pytest.approx(1113.19, abs=0.01)
    assert north.y_m - west.y_m == pytest.approx(1105.74, abs=0.01)
    assert area.origin.to_lat_lon(east.x_m, east.y_m) == pytest.approx((0, -179.995), abs=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_usual_encoding_gives_the_same_site(tmp_path, encoding):
    (tmp_path / "site.toml").write_bytes(SENSORS.replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "site.toml").areas == parse(SENSORS).areas


KEYS = """window_s wait_s bounds transmitters power_dbm alpha attenuation_db_per_km shadowing_db
    noise_floor_dbm method calibration accept_unlisted origin sources floor_plan transmitter_z"""
ATOMS = st.sampled_from(
    [
        "nan",
        "-inf",
        "1e999",
        "9" * 400,
        "-1",
        "0",
        "2",
        "true",
        '""',
        '"\\u0000"',
        "1979-05-27",
        "{}",
    ]
)
VALUES = ATOMS | st.lists(ATOMS, max_size=4).map(lambda atoms: f"[{', '.join(atoms)}]")


@given(st.sampled_from(KEYS.split()), VALUES, st.sampled_from(["x", "z", "lat", "gain_db"]), VALUES)
def test_any_value_is_taken_finite_or_refused_by_name(key, value, sensor_key, sensor_value):
    sensor = {"x": 1, "y": 1, sensor_key: sensor_value}
    row = ", ".join(f"{name} = {text}" for name, text in sensor.items())
    for text in (with_setting(f"{key} = {value}"), f"{SENSORS}s = {{ {row} }}"):
        try:
            outcome = repr(parse(text))
        except InputError as error:
            assert re.search(r"site\.toml, line \d", str(error))  # noqa: PT017
        else:
            assert not re.search(r"\b(nan|inf)\b", outcome)


@given(st.binary(max_size=20), st.integers(0, len(SENSORS)))
def test_any_damage_gives_a_site_or_a_message(tmp_path_factory, junk, at):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(SENSORS.encode()[:at] + junk + SENSORS.encode()[at:])
    try:
        assert load_site(path).areas
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017
