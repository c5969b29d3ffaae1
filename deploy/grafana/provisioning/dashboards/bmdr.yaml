apiVersion: 1
providers:
  - name: bmdr
    type: file
    options: {path: /etc/grafana/dashboards}
