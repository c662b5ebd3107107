apiVersion: 1
datasources:
  - name: Prometheus
    uid: sievestream-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    # Prometheus's scrape interval, from which Grafana works out $__rate_interval.
    jsonData: { timeInterval: 5s }
