# One fault raises one alert: an area is not called blind while its broker is lost,
# nor a sensor silent while its whole area is. alerts.test.yml holds each rule to that.
groups:
  - name: fusiond-instance
    rules:
      - alert: FusiondDown
        expr: up{job="fusiond"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: fusiond does not answer
          description: Prometheus cannot scrape {{ $labels.instance }}.

      - alert: FusiondBrokerLost
        expr: fusiond_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: fusiond has lost its broker
          description: No samples reach {{ $labels.instance }}. Its /readyz says why.

      - alert: FusiondNotReady
        expr: fusiond_ready == 0 and fusiond_broker_connected == 1
        for: 10m  # a first start compiles the solver
        labels: {severity: critical}
        annotations:
          summary: fusiond is connected but not ready
          description: The /readyz of {{ $labels.instance }} says why, such as a refused subscription.

      - alert: FusiondWritesFailing
        expr: increase(fusiond_write_failures_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: fusiond cannot write to its disk
          description: "{{ $labels.instance }} failed to write its {{ $labels.file }}."

      - alert: FusiondReloadFailed
        expr: fusiond_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The site file has a mistake
          description: "{{ $labels.instance }} runs on the old one, and would not start again."

  - name: fusiond-area
    rules:
      - alert: FusiondNewTransmitter
        # The series lasts for five minutes after a transmitter is first heard, on the air or not.
        expr: fusiond_new_transmitter_x_meters
        labels: {severity: info}
        annotations:
          summary: A new transmitter has been heard
          description: >-
            {{- $which := printf "{area=%q,slot=%q}" $labels.area $labels.slot -}}
            It is in {{ $labels.area }}{{ with $labels.channel }}, on {{ . }}{{ end }}, at
            {{ with printf "fusiond_new_transmitter_latitude_degrees%s" $which | query -}}
            {{ first . | value | printf "%.6f" }},
            {{ printf "fusiond_new_transmitter_longitude_degrees%s" $which | query | first | value | printf "%.6f" }}
            {{- else -}}
            x {{ printf "%.0f" $value }} m, y
            {{ printf "fusiond_new_transmitter_y_meters%s" $which | query | first | value | printf "%.0f" }} m
            {{- end }}.

      - alert: FusiondAreaBlind
        # The range must be longer than the area's window_s.
        expr: |
          sum without (status) (
            rate(fusiond_windows_total{status!~"no_samples|too_few_sensors|error"}[5m])
          ) == 0
          and on (job, instance) fusiond_ready == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: An area is blind
          description: No window of {{ $labels.area }} could be solved. The map says why.

      - alert: FusiondSolverBehind
        expr: |
          rate(fusiond_windows_skipped_total[2m])
          / (rate(fusiond_windows_skipped_total[2m]) + sum without (status) (rate(fusiond_windows_total[2m])))
          > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The solver cannot keep up
          description: "{{ $value | humanizePercentage }} of the windows of {{ $labels.area }} are skipped."

      - alert: FusiondBadFit
        expr: |
          sum without (status) (rate(fusiond_windows_total{status="bad_fit"}[5m]))
          / sum without (status) (rate(fusiond_windows_total{status!="no_samples"}[5m]))
          > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The model fits badly
          description: It does in {{ $value | humanizePercentage }} of the windows of {{ $labels.area }}.

      - alert: FusiondSamplesRejected
        # Status messages and repeats are routine.
        expr: |
          rate(fusiond_samples_rejected_total{reason!~"ignored|duplicate"}[5m])
          / ignoring (reason) group_left ()
          (rate(fusiond_samples_total[5m]) + sum without (reason) (rate(fusiond_samples_rejected_total[5m])))
          > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Many samples are rejected
          description: "{{ $value | humanizePercentage }} of those of {{ $labels.area }}, as {{ $labels.reason }}."

      - alert: FusiondAreaContested
        expr: fusiond_area_contested == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Two instances run one area
          description: Another instance publishes {{ $labels.area }} beside {{ $labels.instance }}.

  - name: fusiond-sensor
    rules:
      - alert: FusiondSensorSilent
        # Raise both numbers for sensors that speak less often than every few minutes.
        expr: |
          fusiond_sensor_age_seconds > 600
          and ignoring (sensor) min without (sensor) (fusiond_sensor_age_seconds) < 300
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A sensor is silent
          description: "{{ $labels.sensor }} in {{ $labels.area }} has said nothing for {{ $value | humanizeDuration }}."

      - alert: FusiondSensorFaulty
        expr: fusiond_sensor_health{health=~"outlier|stuck|clock_skew"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A sensor is set aside
          description: The health of {{ $labels.sensor }} in {{ $labels.area }} is {{ $labels.health }}.
