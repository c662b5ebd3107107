apiVersion: 1
providers:
  - name: sievestream
    type: file
    options: { path: /etc/grafana/dashboards }
