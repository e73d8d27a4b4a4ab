# For compose.yaml. A service's name resolves to each of its containers.
global:
  scrape_interval: 5s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: triest
    dns_sd_configs:
      - {names: [worker, relay, packed-worker], type: A, port: 9464}
