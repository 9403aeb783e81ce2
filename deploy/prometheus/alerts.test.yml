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
