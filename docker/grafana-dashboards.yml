apiVersion: 1
providers:
  - {name: restock, type: file, options: {path: /etc/grafana/dashboards}}
