"""Uplinks from a LoRaWAN server. One message holds a reading from each gateway that heard it."""

import math
from typing import Any, NamedTuple

from fusiond.formats.sources.decoder import Refused, checked_lat_lon, checked_level_dbm
from fusiond.formats.sources.foreign import ForeignDecoder, checked_reading_dbm, member
from fusiond.windows.samples import Reason, Sample

_WIDEST_SNR_DB = 100


class Reception(NamedTuple):
    """One gateway's part of an uplink, unchecked."""

    gateway: Any
    device: Any
    time: Any  # one for the whole uplink, so that its readings fall in one window
    rssi: Any
    snr: Any  # None: `rssi` is to be taken as it is
    location: Any


class LorawanDecoder(ForeignDecoder):
    def sensor_of(self, part: Reception) -> Any:
        return part.gateway

    def sample(self, sensor: str, part: Reception, levels: list[str]) -> Sample:
        name = self.transmitter(part.device, levels)
        # -127 and -128 dBm, which mean "none" in Bluetooth, are real levels here.
        rss_dbm = checked_reading_dbm(part.rssi, no_reading=(0,))
        if part.snr is not None:
            rss_dbm = checked_level_dbm(rss_dbm + _signal_share_db(part.snr))
        # The site file knows better than the server's registry, where a position is often a guess.
        lat_lon = None if sensor in self.listed_sensors else _lat_lon(part.location)
        return Sample(sensor, rss_dbm, self.time_s(part.time), name, None, lat_lon)


def _signal_share_db(snr_db: Any) -> float:
    """A gateway's RSSI is signal plus noise, and LoRa is decoded far below the noise."""
    if type(snr_db) not in (int, float) or not -_WIDEST_SNR_DB <= snr_db <= _WIDEST_SNR_DB:
        raise Refused(Reason.BAD_LEVEL, f"snr is not a number within ±{_WIDEST_SNR_DB} dB")
    return -10 * math.log10(1 + 10 ** (-snr_db / 10))


def _lat_lon(location: Any) -> tuple[float, float] | None:
    """Both servers leave out a zero, and a gateway that nobody placed is at zero, zero."""
    lat, lon = member(location, "latitude"), member(location, "longitude")
    return checked_lat_lon(lat or 0, lon or 0) if lat or lon else None
