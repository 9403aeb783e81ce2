"""The Things Stack v3's uplink messages."""

from typing import Any

from fusiond.formats.sources.decoder import Refused, checked_array, checked_name
from fusiond.formats.sources.foreign import checked_object, member
from fusiond.formats.sources.lorawan import LorawanDecoder, Reception
from fusiond.windows.samples import Reason

_FORWARDER_KEYS = ("forwarder_net_id", "forwarder_tenant_id", "forwarder_gateway_id")


class ThingsStackDecoder(LorawanDecoder):
    DEFAULT_TOPIC = "v3/+/devices/+/up"

    def split(self, message: Any) -> list[Reception]:
        uplink = member(checked_object(message), "uplink_message")
        if message.get("simulated") is True:
            raise Refused(Reason.IGNORED, "an uplink that was simulated in the console")
        data_rate = member(uplink, "settings", "data_rate")
        has_snr = data_rate is None or member(data_rate, "lora") is not None
        receptions = []
        for entry in checked_array(member(uplink, "rx_metadata"), "rx_metadata"):
            signal = member(entry, "signal_rssi")
            receptions.append(
                Reception(
                    gateway=entry,
                    device=member(message, "end_device_ids", "device_id"),
                    time=message.get("received_at"),
                    rssi=signal or member(entry, "rssi") or member(entry, "channel_rssi"),
                    snr=(member(entry, "snr") or 0) if has_snr and not signal else None,
                    location=member(entry, "location"),
                )
            )
        return receptions

    def sensor_of(self, part: Reception) -> Any:
        gateway = member(part.gateway, "gateway_ids", "gateway_id")
        if relay := member(part.gateway, "relay"):  # all relays go by one gateway's name
            if not member(relay, "device_id"):
                raise Refused(Reason.IGNORED, "a relay that does not say which it is")
            return relay["device_id"]
        if gateway != "packetbroker":
            return gateway
        # All the gateways of other networks go by that one name.
        forwarder = member(part.gateway, "packet_broker")
        if eui := member(forwarder, "forwarder_gateway_eui"):
            return eui
        if not member(forwarder, "forwarder_gateway_id"):
            raise Refused(Reason.IGNORED, "a roaming gateway that does not say which it is")
        words = filter(None, map(forwarder.get, _FORWARDER_KEYS))
        return ".".join(checked_name(word, "sensor") for word in words)
