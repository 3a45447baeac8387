# Scrapes the admin listeners of the two gateways in docker-compose.yml.

global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard select by this job name.
  - job_name: tollgate
    static_configs:
      - targets: ["gateway-a:8081", "gateway-b:8081"]
