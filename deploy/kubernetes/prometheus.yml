# A job to add to your Prometheus's configuration. It is not one of the kustomization's resources.

scrape_configs:
  # The alerts and the dashboard select by this job name.
  - job_name: tollgate
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_name, __meta_kubernetes_pod_container_port_name]
        regex: tollgate;admin
        action: keep
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
