# promtool test rules deploy/prometheus/alerts.test.yml
# Each case lists all that fires, so an alert that should keep quiet fails it too.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy area, with a brief fault of each kind, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="fusiond"}', values: 1x9 0 1x30}
      - {series: fusiond_broker_connected, values: 1x9 0 1x30}
      - {series: fusiond_ready, values: 0x4 1x35}
      - {series: fusiond_reload_failed, values: 0x9 1 1 0x30}
      - {series: 'fusiond_write_failures_total{file="state"}', values: 3x40}
      - {series: 'fusiond_area_contested{area="yard"}', values: 0x9 1 1 0x30}
      - {series: 'fusiond_tracks_started_total{area="yard"}', values: 7x9 0x30}  # a restart
      - {series: 'fusiond_windows_total{area="yard", status="ok"}', values: 0+50x40}
      - {series: 'fusiond_windows_total{area="yard", status="bad_fit"}', values: 0+10x40}
      - {series: 'fusiond_windows_skipped_total{area="yard"}', values: 0x9 30x30}
      - {series: 'fusiond_samples_total{area="yard"}', values: 0+1000x40}
      - {series: 'fusiond_samples_rejected_total{area="yard", reason="late"}', values: 0+50x40}
      - {series: 'fusiond_samples_rejected_total{area="yard", reason="ignored"}', values: 0+900x40}
      - {series: 'fusiond_sensor_age_seconds{area="yard", sensor="north"}', values: 0+60x9 0x30}
      - {series: 'fusiond_sensor_age_seconds{area="yard", sensor="south"}', values: 1x40}
      - {series: 'fusiond_sensor_health{area="yard", sensor="north", health="outlier"}', values: 1x3 stale}
      - {series: 'fusiond_sensor_health{area="yard", sensor="south", health="saturated"}', values: 1x40}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[40m])', eval_time: 40m, exp_samples: []}

  - name: a lost broker is not also a blind area and silent sensors
    interval: 1m
    input_series:
      - {series: 'fusiond_broker_connected{instance="gate"}', values: 1x4 0x25}
      - {series: 'fusiond_ready{instance="gate"}', values: 1x4 0x25}
      - {series: 'fusiond_windows_total{instance="gate", area="yard", status="ok"}', values: 0+60x4 240x25}
      - {series: 'fusiond_sensor_age_seconds{instance="gate", area="yard", sensor="north"}', values: 0x4 60+60x25}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="FusiondBrokerLost"}', value: 1}]
    alert_rule_test:
      - alertname: FusiondBrokerLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: gate}
            exp_annotations:
              summary: fusiond has lost its broker
              description: No samples reach gate. Its /readyz says why.

  - name: one area goes blind, and the other loses a sensor
    interval: 1m
    input_series:
      - {series: fusiond_ready, values: 1x30}
      - {series: 'fusiond_windows_total{area="yard", status="ok"}', values: 0+60x4 240x25}
      - {series: 'fusiond_windows_total{area="yard", status="no_samples"}', values: 0x4 60+60x25}
      - {series: 'fusiond_windows_total{area="hall", status="ok"}', values: 0+60x30}
      - {series: 'fusiond_sensor_age_seconds{area="yard", sensor="north"}', values: 0x4 60+60x25}
      - {series: 'fusiond_sensor_age_seconds{area="hall", sensor="door"}', values: 0x4 60+60x25}
      - {series: 'fusiond_sensor_age_seconds{area="hall", sensor="desk"}', values: 1x30}
    alert_rule_test:
      - alertname: FusiondAreaBlind
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, area: yard}
            exp_annotations:
              summary: An area is blind
              description: No window of yard could be solved. The map says why.
      - alertname: FusiondSensorSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, area: hall, sensor: door}
            exp_annotations:
              summary: A sensor is silent
              description: door in hall has said nothing for 12m 0s.

  - name: a new transmitter is announced, and then no longer
    interval: 1m
    input_series:
      - {series: 'fusiond_new_transmitter_x_meters{area="yard", slot="0", channel="446.1M"}', values: _x5 212+1x4 stale}
      - {series: 'fusiond_new_transmitter_latitude_degrees{area="yard", slot="0", channel="446.1M"}', values: _x5 52.1x4 stale}
      - {series: 'fusiond_new_transmitter_longitude_degrees{area="yard", slot="0", channel="446.1M"}', values: _x5 4.3x4 stale}
      - {series: 'fusiond_new_transmitter_x_meters{area="hall", slot="0"}', values: _x5 3x4 stale}
      - {series: 'fusiond_new_transmitter_y_meters{area="hall", slot="0"}', values: _x5 -7x4 stale}
    alert_rule_test:
      - {alertname: FusiondNewTransmitter, eval_time: 4m, exp_alerts: []}
      - alertname: FusiondNewTransmitter
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: info, area: yard, slot: "0", channel: 446.1M}
            exp_annotations:
              summary: A new transmitter has been heard
              description: It is in yard, on 446.1M, at 52.100000, 4.300000.
          - exp_labels: {severity: info, area: hall, slot: "0"}
            exp_annotations:
              summary: A new transmitter has been heard
              description: It is in hall, at x 3 m, y -7 m.
      - {alertname: FusiondNewTransmitter, eval_time: 11m, exp_alerts: []}

  - name: shares of windows and samples
    interval: 1m
    input_series:
      - {series: 'fusiond_windows_total{area="yard", status="ok"}', values: 0+9x20}
      - {series: 'fusiond_windows_total{area="yard", status="bad_fit"}', values: 0+36x20}
      - {series: 'fusiond_windows_skipped_total{area="yard"}', values: 0+15x20}
      - {series: 'fusiond_samples_total{area="yard"}', values: 0+700x20}
      - {series: 'fusiond_samples_rejected_total{area="yard", reason="late"}', values: 0+300x20}
    alert_rule_test:
      - alertname: FusiondSolverBehind
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, area: yard}
            exp_annotations:
              summary: The solver cannot keep up
              description: 25% of the windows of yard are skipped.
      - alertname: FusiondBadFit
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, area: yard}
            exp_annotations:
              summary: The model fits badly
              description: It does in 80% of the windows of yard.
      - alertname: FusiondSamplesRejected
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, area: yard, reason: late}
            exp_annotations:
              summary: Many samples are rejected
              description: 30% of those of yard, as late.

  - name: faults that last
    interval: 1m
    input_series:
      - {series: 'up{job="fusiond", instance="shed"}', values: 0x15}
      - {series: 'up{job="node", instance="shed"}', values: 0x15}
      - {series: fusiond_broker_connected, values: 1x15}
      - {series: fusiond_ready, values: 0x15}
      - {series: fusiond_reload_failed, values: 1x15}
      - {series: 'fusiond_write_failures_total{file="state"}', values: 0x4 1x10}
      - {series: 'fusiond_area_contested{area="yard"}', values: 1x15}
      - {series: 'fusiond_sensor_health{area="yard", sensor="north", health="stuck"}', values: 1x15}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="FusiondDown"}', value: 1}
          - {labels: '{alertname="FusiondNotReady"}', value: 1}
          - {labels: '{alertname="FusiondReloadFailed"}', value: 1}
          - {labels: '{alertname="FusiondWritesFailing"}', value: 1}
          - {labels: '{alertname="FusiondAreaContested"}', value: 1}
          - {labels: '{alertname="FusiondSensorFaulty"}', value: 1}
