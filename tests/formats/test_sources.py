"""What each product's format does in its own way, and the options of a source."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.config.reader import parse_site
from fusiond.errors import InputError
from fusiond.formats.sources.native import NativeDecoder
from fusiond.formats.sources.registry import decoders_for
from fusiond.windows.samples import Sample
from tests.support.foreign_messages import documents

TIME, TIME_S = "2026-03-14T08:26:50.500000000+00:00", 1_773_476_810.5


def decoder_of(format_name, options=""):
    text = (
        "[areas.yard]\nsensors.North = { lat = 47.3, lon = 9.1 }\n"
        f'[[areas.yard.sources]]\nformat = "{format_name}"\n{options}'
    )
    return decoders_for(parse_site(text, Path("site.toml")).areas["yard"])[1]


def decode(format_name, options="", topic=None, entry=None, **changes):
    """One reading of -70 dBm, with members of the message or of its gateway's entry changed."""
    [(usual_topic, message)] = documents(format_name, {"north": -70}, TIME)
    for part, edits in ((message, changes), (_gateway_entry(message), entry or {})):
        for key, value in edits.items():
            part.pop(key, None)
            if value is not None:
                part[key] = value
    [decoded] = decoder_of(format_name, options).decode(
        topic or usual_topic, json.dumps(message).encode()
    )
    return decoded


def _gateway_entry(message):
    return (message.get("rxInfo") or message.get("uplink_message", {}).get("rx_metadata") or [{}])[
        0
    ]


@pytest.mark.parametrize(
    ("time", "time_s"),
    [
        ("1773476810.500000", TIME_S),
        ("2026-03-14T09:26:50.5+0100", TIME_S),
        ("2026-03-14 08:26:50.5Z", TIME_S),
        ("2026-03-14 09:26:50", None),
        ("2026-03-14T09:26:50", None),
        ("@0.262144s", None),
        (None, None),
    ],
)
def test_rtl_433s_time_is_used_only_if_it_has_one_meaning(time, time_s):
    assert decode("rtl_433", time=time).time_s == time_s


def test_rtl_433_names_a_device_by_what_it_has_and_takes_a_level_of_zero():
    assert decode("rtl_433", channel=None, id=0, rssi=0)[1:4:2] == (0, "Nexus-TH-0")
    assert decode("rtl_433", channel="A", id=None).transmitter == "Nexus-TH-A"


def test_rtl_433_without_levels_says_how_to_get_them():
    assert "-M level" in decode("rtl_433", rssi=None).detail
    assert decode("rtl_433", rssi=None, model=None).reason == "ignored"


@pytest.mark.parametrize("format_name", ["espresense", "openmqttgateway"])
@pytest.mark.parametrize("rssi", [127, 0, -127, -128, None])
def test_bluetooths_markers_are_no_readings(format_name, rssi):
    assert decode(format_name, rssi=rssi).reason == "ignored"


def test_espresense_counts_no_node_and_publishes_no_identity_key():
    assert decode("espresense", id="node:hall").reason == "ignored"
    key = "00112233445566778899aabbccddeeff"
    first, second = (decode("espresense", id=f"irk:{k}").transmitter for k in (key, key[::-1]))
    assert first != second
    assert key[:6] not in first
    assert (
        decode("espresense", f'names."irk:{key}" = "phone"', id=f"irk:{key}").transmitter == "phone"
    )


@pytest.mark.parametrize(
    ("address", "mac_type", "name"),
    [
        ("5a:00:5e:10:a4:c7", 1, "5f0c-4-17"),
        ("d2:00:5e:10:a4:c7", 1, "D2:00:5E:10:A4:C7"),
        ("5a:00:5e:10:a4:c7", 0, "5A:00:5E:10:A4:C7"),
    ],
)
def test_a_beacon_goes_by_its_address_unless_that_rotates(address, mac_type, name):
    sample = decode(
        "openmqttgateway", id=address, mac_type=mac_type, uuid="5F0C", major=4, minor=17
    )
    assert sample.transmitter == name


@pytest.mark.parametrize("format_name", ["chirpstack", "things_stack"])
@pytest.mark.parametrize(
    ("rssi", "snr", "signal_dbm"), [(-110, -10, -120.41), (-127, None, -130.01), (-80, 10, -80.41)]
)
def test_lorawan_levels_have_the_noise_taken_out(format_name, rssi, snr, signal_dbm):
    sample = decode(format_name, entry={"rssi": rssi, "snr": snr})
    assert sample.rss_dbm == pytest.approx(signal_dbm, abs=0.01)


def test_a_level_without_noise_or_without_an_snr_is_taken_as_it_is():
    assert decode("things_stack", entry={"signal_rssi": -125, "snr": -9}).rss_dbm == -125
    fsk = {"modulation": {"fsk": {"datarate": 50000}}}
    assert decode("chirpstack", txInfo=fsk, entry={"snr": None}).rss_dbm == -70


@pytest.mark.parametrize(
    ("gateway", "location", "lat_lon"),
    [
        ("other", {"latitude": 47.31, "longitude": 9.12}, (47.31, 9.12)),
        ("other", {"latitude": 51.48}, (51.48, 0)),
        ("other", {"latitude": 0, "longitude": 0}, None),
        ("north", {"latitude": 47.31, "longitude": 9.12}, None),
    ],
)
def test_only_an_unlisted_gateway_brings_its_position(gateway, location, lat_lon):
    assert (
        decode("chirpstack", entry={"gatewayId": gateway, "location": location}).lat_lon == lat_lon
    )


def test_chirpstack_goes_by_the_servers_clock_where_it_is_given():
    gateway_time = "2026-03-14T08:26:39.5+00:00"
    assert decode("chirpstack", time=gateway_time).time_s == TIME_S
    assert decode("chirpstack", time=gateway_time, entry={"nsTime": None}).time_s == TIME_S - 11


def test_roaming_gateways_are_told_apart():
    def roaming(**forwarder):
        entry = {"gateway_ids": {"gateway_id": "packetbroker"}, "packet_broker": forwarder}
        return decode("things_stack", entry=entry)

    network = {"forwarder_net_id": "000013", "forwarder_tenant_id": "demo"}
    assert roaming(**network, forwarder_gateway_eui="02AA00FFFE000009").sensor == "02AA00FFFE000009"
    assert roaming(**network, forwarder_gateway_id="silo").sensor == "000013.demo.silo"
    assert roaming(**network).reason == "ignored"


def test_a_sensor_is_matched_to_the_site_file_in_any_case():
    assert decode("espresense").sensor == "North"


@pytest.mark.parametrize(
    ("pattern", "topic", "topic_filter"),
    [
        ("barn/radio/+/events", "barn/radio/mast/events", "barn/radio/+/events"),
        ("{sensor}/rtl/#", "mast/rtl/a/b", "+/rtl/#"),
    ],
)
def test_a_format_may_live_on_other_topics(pattern, topic, topic_filter):
    assert decoder_of("rtl_433", f'topic = "{pattern}"').topic_filter == topic_filter
    assert decode("rtl_433", f'topic = "{pattern}"', topic).sensor == "mast"


def test_only_wanted_and_renamed_transmitters_pass():
    options = 'only = ["TAG:*"]\nnames = { "Tile:1" = "keys" }'
    assert decode("espresense", options, id="tag:7").transmitter == "tag:7"
    assert decode("espresense", options, id="tile:1").transmitter == "keys"
    assert decode("espresense", options, id="apple:1005").reason == "ignored"
    assert decode("espresense", "only = []").reason == "ignored"


def test_a_sources_clock_can_be_disregarded():
    assert decode("things_stack", "use_time = false").time_s is None


@pytest.mark.parametrize(
    ("options", "topic", "payload", "samples"),
    [
        ('topic = "s/{sensor}/{transmitter}"', "s/a/tag", -70, [Sample("a", -70, None, "tag")]),
        (
            'topic = "s/{sensor}"',
            "s/a",
            [{"rss_dbm": -70}, -71],
            [Sample("a", -70), Sample("a", -71)],
        ),
        (
            'topic = "s"\nsensor = "n.0"\nrss_dbm = "w.db"\n'
            'lat = "gps.a"\nlon = "gps.o"\ntime = "t"',
            "s",
            {"n": [7], "w.db": -70, "gps": {"a": 47, "o": 9}, "t": TIME_S * 1000},
            [Sample("7", -70, TIME_S, None, None, (47, 9))],
        ),
        (
            'topic = "s"\neach = "by"\nsensor = "id"\ntransmitter = "tag"\n'
            'rss_dbm = "db"\nx = "e"\ny = "n"',
            "s",
            {"tag": "t", "id": "not this", "by": [{"id": "a", "db": -70, "e": 1, "n": 2}]},
            [Sample("a", -70, None, "t", (1, 2))],
        ),
    ],
)
def test_any_json_is_read_by_naming_its_fields(options, topic, payload, samples):
    assert decoder_of("json", options).decode(topic, json.dumps(payload).encode()) == samples


def test_any_json_never_turns_a_nameless_packet_into_summed_power():
    decoder = decoder_of("json", 'topic = "s/{sensor}"\ntransmitter = "mac"\nno_reading = [99]')
    decoded = decoder.decode("s/a", b'[{"rss_dbm": -70}, {"rss_dbm": 99, "mac": "m"}]')
    assert [each.reason for each in decoded] == ["bad_name", "ignored"]


@pytest.mark.parametrize(
    ("format_name", "options", "complaint"),
    [
        ("rtl433", "", "source 1: areas.yard.sources.format: unknown format 'rtl433'; known: rtl_"),
        ("rtl_433", "name = {}", "did you mean names"),
        ("rtl_433", 'only = "a"', "expected a list"),
        ("rtl_433", 'names.a = ""', "is empty"),
        ("rtl_433", 'topic = "a/#/b"', "# must be the last level"),
        ("rtl_433", 'topic = "a/rx-{sensor}"', "take a whole level"),
        ("rtl_433", 'topic = "$share/g/a/+/events"', "shared subscription"),
        ("rtl_433", 'topic = "#"', "fusiond's own topics"),
        ("json", 'topic = "fusiond/+/rss/{sensor}"', "fusiond's own topics"),
        ("json", "", "topic is missing"),
        ("json", 'topic = "a/+"', "put {sensor} in the topic"),
        ("json", 'topic = "a/{sensor}"\nsensor = "id"', "keep one of the two"),
        ("json", 'topic = "a/{sensor}"\nlat = "la"', "lat and lon go together"),
        ("json", 'topic = "a/{sensor}"\nonly = ["x"]', "needs a transmitter"),
        ("json", 'topic = "a/{sensor}"\nno_reading = 0', "list of levels"),
    ],
)
def test_a_mistake_in_a_source_is_named(format_name, options, complaint):
    with pytest.raises(InputError, match=complaint):
        decoder_of(format_name, options)


def test_a_relayed_uplink_is_credited_to_the_relay_and_a_simulated_one_to_nobody():
    relayed = decode("chirpstack", relayRxInfo={"devEui": "e1", "rssi": -118, "snr": 60})
    assert relayed[:2] == ("e1", pytest.approx(-118))
    mesh = {"metadata": {"relay_id": "0a0b"}, "location": {"latitude": 47.31, "longitude": 9.1}}
    assert decode("chirpstack", entry=mesh)[::5] == ("0a0b", None)
    relay = {"gateway_ids": {"gateway_id": "relay"}, "relay": {"device_id": "shed"}}
    assert decode("things_stack", entry=relay).sensor == "shed"
    assert decode("things_stack", simulated=True).reason == "ignored"


@pytest.mark.parametrize(("lat", "lat_lon"), [("47.31", (47.31, 9.12)), ("", None), ([], None)])
def test_a_hotspot_is_where_its_metadata_says(lat, lat_lon):
    entry = {"gatewayId": "other", "metadata": {"gateway_lat": lat, "gateway_long": "9.12"}}
    assert decode("chirpstack", entry=entry).lat_lon == lat_lon


@pytest.mark.parametrize(
    ("address", "options", "name"),
    [
        ("5A:00:5E:10:A4:C7", "", "5f0c-4-17"),
        ("1B:00:5E:10:A4:C7", "", "5f0c-4-17"),
        ("1C:00:5E:10:A4:C7", "", "1C:00:5E:10:A4:C7"),
        ("48:00:5E:10:A4:C7", 'names."48:00:5e:10:a4:c7" = "cart"', "cart"),
        ("D2:00:5E:10:A4:C7", 'names."5f0c-4-17" = "cart"', "cart"),
    ],
)
def test_without_its_kind_an_address_is_judged_by_its_look_and_the_list(address, options, name):
    numbers = {"uuid": "5F0C", "major": 4, "minor": 17}
    assert decode("openmqttgateway", options, id=address, mac_type=None, **numbers)[3] == name


def any_json(options, message):
    decoder = decoder_of("json", f'topic = "s/{{sensor}}"\n{options}')
    decoded = decoder.decode("s/north", json.dumps(message).encode())
    return [each.reason if len(each) == 3 else (each.transmitter, each.rss_dbm) for each in decoded]


def test_each_key_of_an_object_is_a_transmitter():
    options = 'each = "s.wifi"\nonly = ["a*"]\nnames.B = "bike"'
    message = {"s": {"wifi": {"a.1": -60, "b": {"rss_dbm": -70}, "c": -80, "a2": "loud"}}}
    assert any_json(options, message) == [("a.1", -60), ("bike", -70), "ignored", "bad_level"]
    assert any_json(options, {"s": {"wifi": {}}}) == ["ignored"]
    assert any_json('each = "."', {"a": -60}) == [("a", -60)]


def test_where_leaves_out_other_values_and_missing_ones():
    options = 'where = { hops = 0, via.kind = ["lora", "fsk"] }'
    direct = {"rss_dbm": -70, "hops": 0, "via": {"kind": "fsk"}}
    others = [direct | {"hops": x} for x in (1, False, "0", None)] + [direct | {"via": 1}]
    assert any_json(options, [direct, *others]) == [(None, -70), *["ignored"] * 5]


@given(
    st.lists(
        st.dictionaries(
            st.sampled_from(["rss_dbm", "time", "time", "rss_dbm", "channel"]),
            st.sampled_from([-70, -70.5, 100.25, 100, True, None, 1e300, "1", [1], {}, 1.7e12]),
        )
        | st.just({"rss_dbm": -70, "time": 100.5}),
        max_size=3,
    )
)
def test_decoding_a_run_is_only_a_shortcut(entries):
    decoder, payload = NativeDecoder("yard"), json.dumps(entries).encode()
    if run := decoder.decode_run("a/s1", payload):
        rows = zip(run.levels_dbm, run.times_s, strict=True)
        assert decoder.decode("a/s1", payload) == [Sample(run.sensor, *row) for row in rows]
