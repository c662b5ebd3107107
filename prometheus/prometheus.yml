global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: sievestream
    # Docker's DNS answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - names: [coordinator, worker, stories, bluesky, rss]
        type: A
        port: 6066
        refresh_interval: 5s
    relabel_configs:
      - { source_labels: [__meta_dns_name], target_label: role }
      # Each process's default --name. The dashboard and the alerts tell summaries apart by it.
      - { target_label: summary_name, replacement: sievestream }
      - { source_labels: [__meta_dns_name], regex: (stories), target_label: summary_name }
