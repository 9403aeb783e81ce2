"""Every bound on input. Each is far above real use and keeps memory finite on a small box."""

PAYLOAD_BYTES = 1 << 20  # a full array of samples that carry every field
NESTING_DEPTH = 16  # LoRaWAN uplinks, the deepest real payloads, reach about 6
ARRAY_LENGTH = 10_000
NAME_CHARS = 128
UNLISTED_SENSORS_PER_AREA = 1_000
LISTED_SENSORS_PER_AREA = 10_000
NAMES_PER_AREA = 1_000
NEW_NAMES_PER_SENSOR_WINDOW = 500  # so that one sensor cannot take every place
SAMPLES_PER_SENSOR_WINDOW = 20_000  # per sensor, so that a flood cannot crowd out the others
SAMPLES_PER_WINDOW = 500_000  # past it, only a sensor's first sample is taken
LINE_CHARS = 1 << 16
SITE_FILE_BYTES = 64 << 20  # 10,000 areas of 20 sensors take about 10 MB
REFERENCES_PER_AREA = 200
STOREYS_PER_AREA = 200
ZONE_CORNERS_PER_AREA = 10_000
CHANNELS_PER_AREA = 2_048
BUSY_CHANNELS_PER_AREA = 32  # that are followed at one time
REMEMBERED_CHANNELS_PER_AREA = 256  # quiet ones, whose transmitters are recognised on their return
WAYPOINTS_PER_ROUTE = 256  # places and bearings of moving receivers, for each transmitter
MOST_TRANSMITTERS = 32
SIGNATURES_PER_AREA = 64  # anonymous sources that are recognised when they return

# Wide enough for noiseless simulations and for receivers that report in a dB of their own.
LEVEL_RANGE_DBM = (-1000.0, 200.0)
# A sensor this far outside its area has no position fix, as at latitude 0, longitude 0.
STRAY_SENSOR_M = 200_000.0
