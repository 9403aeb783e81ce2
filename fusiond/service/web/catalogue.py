"""Every metric's name (after `fusiond_`), type and meaning. docs/metrics.md lists the same."""

COUNTER, GAUGE, HISTOGRAM = "counter", "gauge", "histogram"

METRICS: dict[str, tuple[str, str]] = {
    # The instance.
    "build_info": (GAUGE, "1, with the version as a label."),
    "ready": (GAUGE, "1 while /readyz answers 200."),
    "broker_connected": (GAUGE, "1 while connected to the broker."),
    "broker_connections_total": (COUNTER, "Connections made to the broker."),
    "outbox_estimates": (GAUGE, "Estimates that wait for the broker."),
    "estimates_dropped_total": (COUNTER, "Estimates pushed out of a full outbox."),
    "write_failures_total": (COUNTER, "Failed writes of the state, the recording or the history."),
    "reload_failed": (GAUGE, "1 if the last reload of the site file was refused."),
    # Each area.
    "samples_total": (COUNTER, "Samples used. Every other one is counted as rejected."),
    "samples_rejected_total": (COUNTER, "Samples rejected, by reason."),
    "windows_total": (COUNTER, "Windows for which an estimate was made, by its status."),
    "windows_skipped_total": (COUNTER, "Windows dropped for a newer one under overload."),
    "tracks_started_total": (COUNTER, "Transmitters that have appeared."),
    "transmissions_total": (COUNTER, "Transmissions that have started, by channel."),
    "new_transmitters_total": (COUNTER, "Transmitters that were heard for the first time."),
    "solve_duration_seconds": (HISTOGRAM, "Time taken to solve a window."),
    "publish_delay_seconds": (HISTOGRAM, "Time from a window's closing to its estimate."),
    "area_contested": (GAUGE, "1 while another instance publishes this area too."),
    # The latest estimate.
    "transmitters": (GAUGE, "Transmitters on the air."),
    "count_probability": (GAUGE, "Probability of the most likely count."),
    "path_loss_exponent": (GAUGE, "Alpha, the path loss exponent."),
    "attenuation_db_per_km": (GAUGE, "Beta, as a loss in dB for each kilometre."),
    "shadowing_db": (GAUGE, "Standard deviation of the shadowing."),
    "sensors_used": (GAUGE, "Sensors that the estimate rests on."),
    "channels": (GAUGE, "Frequency channels that were heard."),
    "busy_channels": (GAUGE, "Frequency channels that are being followed."),
    # Each transmitter.
    "transmitter_info": (GAUGE, "1, with a transmitter's channel and zone as labels."),
    "transmitter_x_meters": (GAUGE, "A transmitter's position, east."),
    "transmitter_y_meters": (GAUGE, "A transmitter's position, north."),
    "transmitter_latitude_degrees": (GAUGE, "A transmitter's latitude."),
    "transmitter_longitude_degrees": (GAUGE, "A transmitter's longitude."),
    "transmitter_power_dbm": (GAUGE, "A transmitter's level 1 m away."),
    "transmitter_error_meters": (GAUGE, "Major semi-axis of a transmitter's 95% ellipse."),
    # Each transmitter that was first heard in the last five minutes.
    "new_transmitter_x_meters": (GAUGE, "A new transmitter's position, east."),
    "new_transmitter_y_meters": (GAUGE, "A new transmitter's position, north."),
    "new_transmitter_latitude_degrees": (GAUGE, "A new transmitter's latitude."),
    "new_transmitter_longitude_degrees": (GAUGE, "A new transmitter's longitude."),
    # Each sensor.
    "sensor_x_meters": (GAUGE, "A sensor's position, east."),
    "sensor_y_meters": (GAUGE, "A sensor's position, north."),
    "sensor_latitude_degrees": (GAUGE, "A sensor's latitude."),
    "sensor_longitude_degrees": (GAUGE, "A sensor's longitude."),
    "sensor_level_dbm": (GAUGE, "A sensor's latest level, as it read it."),
    "sensor_residual_db": (GAUGE, "A sensor's level minus what the estimate predicts."),
    "sensor_drift_db": (GAUGE, "How far a sensor's gain has drifted, as references show it."),
    "sensor_age_seconds": (GAUGE, "Time since a sensor was heard, or else since the start."),
    "sensor_health": (GAUGE, "1, with a sensor's present health as a label."),
    "sensor_clock_skew_seconds": (GAUGE, "How far ahead a clock is, while that loses samples."),
}
