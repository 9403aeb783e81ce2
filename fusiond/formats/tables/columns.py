"""Which field each column of a header holds."""

import re
from collections.abc import Mapping

# Other usual names, the likeliest first. They count only where no column has the field's own.
_OTHER_NAMES = {
    "time": "timestamp datetime date_time time_utc utc_time timestamp_utc gps_time utc ts "
    "time_stamp unix_time epoch time_s timestamp_ms time_ms local_time received_at rx_time",
    "date": "utc_date date_utc gps_date local_date day",
    "sensor": "sensor_id sensor_name node node_id node_name gateway gateway_id receiver "
    "receiver_id rx scanner station anchor",
    "rss_dbm": "rssi rssi_dbm rss rssi_db rx_rssi signal_dbm level_dbm dbm signal_strength "
    "signal level",
    "transmitter": "transmitter_id tx tag tag_id beacon beacon_id",
    "lat": "latitude lat_deg latitude_deg latitude_n_s gps_lat",
    "lon": "longitude lng long lon_deg longitude_deg longitude_e_w gps_lon",
    "x": "x_m",
    "y": "y_m",
    "z": "z_m",
}


def spelled(cell: str) -> str:
    """`RSS (dBm)` is rss_dbm."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def fields_of(header: list[str], chosen: Mapping[str, str]) -> list[str]:
    """`chosen` has the header of some fields, and goes before all else."""
    by_header = {spelled(name): field for field, name in chosen.items()}
    columns = [by_header.get(name, "" if name in chosen else name) for name in map(spelled, header)]
    for field, names in _OTHER_NAMES.items():
        if field not in columns and field not in chosen:
            for name in (name for name in names.split() if name in columns):
                columns[columns.index(name)] = field
                break
    if "time" not in columns and "time" not in chosen and "date" in columns:
        columns[columns.index("date")] = "time"
    return columns
