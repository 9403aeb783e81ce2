"""ChirpStack v4's uplink events, in JSON."""

from typing import Any

from fusiond.formats.sources.decoder import checked_array
from fusiond.formats.sources.foreign import checked_object, member
from fusiond.formats.sources.lorawan import LorawanDecoder, Reception


class ChirpstackDecoder(LorawanDecoder):
    DEFAULT_TOPIC = "application/+/device/+/event/up"

    def split(self, message: Any) -> list[Reception]:
        entries = checked_array(checked_object(message).get("rxInfo"), "rxInfo")
        # The event's own time may come from a gateway's clock, and be many seconds off.
        time = member(entries[0], "nsTime") or message.get("time")
        modulation = member(message, "txInfo", "modulation")
        has_snr = modulation is None or member(modulation, "lora") is not None
        if relay := message.get("relayRxInfo"):  # then `rxInfo` is of the relay's transmission
            entries = [{**checked_object(relay, "relayRxInfo"), "gatewayId": relay.get("devEui")}]
        return [
            Reception(
                gateway=member(entry, "metadata", "relay_id") or member(entry, "gatewayId"),
                device=member(message, "deviceInfo", "devEui"),
                time=time,
                rssi=member(entry, "rssi"),
                snr=(member(entry, "snr") or 0) if has_snr else None,  # 0 dB is left out
                location=_location(entry),
            )
            for entry in entries
        ]


def _location(entry: Any) -> Any:
    metadata = member(entry, "metadata")
    if member(metadata, "relay_id"):  # in a gateway mesh, any place is the border gateway's
        return None
    location = member(entry, "location")
    if member(location, "latitude") or member(location, "longitude"):
        return location
    try:  # as Helium gives a hotspot's
        lat, lon = (float(member(metadata, key)) for key in ("gateway_lat", "gateway_long"))
    except (TypeError, ValueError):
        return None
    return {"latitude": lat, "longitude": lon}
