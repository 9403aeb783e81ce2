apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090  # the name in the compose file
    isDefault: true
    jsonData:
      timeInterval: 5s  # Prometheus's scrape_interval; $__rate_interval is worked out from it
