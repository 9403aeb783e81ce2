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
        return [
            Reception(
                gateway=member(entry, "gatewayId"),
                device=member(message, "deviceInfo", "devEui"),
                time=time,
                rssi=member(entry, "rssi"),
                snr=(member(entry, "snr") or 0) if has_snr else None,  # 0 dB is left out
                location=member(entry, "location"),
            )
            for entry in entries
        ]
