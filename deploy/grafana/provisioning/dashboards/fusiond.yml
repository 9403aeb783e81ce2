apiVersion: 1
providers:
  - name: fusiond
    type: file
    options:
      path: /etc/grafana/dashboards
