apiVersion: 1
providers:
  - name: sievestream
    type: file
    # Or Grafana refuses to save an edit to a dashboard that came from a file.
    allowUiUpdates: true
    options: { path: /etc/grafana/dashboards }
