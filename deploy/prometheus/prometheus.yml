global:
  # With hundreds of areas on one instance, take 30s: a scrape then holds tens of thousands of series.
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: fusiond  # FusiondDown in alerts.yml looks for this name
    static_configs:
      # The name in the compose file. On the gateway itself, use 127.0.0.1:9469.
      # With several instances, list each.
      - targets: ["fusiond:9469"]
