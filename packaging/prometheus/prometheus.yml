# An example for Prometheus. Put your own addresses in, and make the credentials with
#   vcsched user add prometheus --lifetime 87600h --out /etc/prometheus/vcsched.pem
global:
  scrape_interval: 15s

rule_files: [alerts.yml]

# Controllers and agents have different names in TLS, and share the label job.
scrape_configs:
  - job_name: vcsched-controllers
    scheme: https
    tls_config: {ca_file: vcsched.pem, cert_file: vcsched.pem, key_file: vcsched.pem, server_name: controller.vcsched}
    static_configs:
      - targets: ["192.0.2.1:7470", "192.0.2.2:7470", "192.0.2.3:7470"]
        labels: {job: vcsched}

  - job_name: vcsched-agents
    scheme: https
    tls_config: {ca_file: vcsched.pem, cert_file: vcsched.pem, key_file: vcsched.pem, server_name: agent.vcsched}
    static_configs:
      - targets: ["192.0.2.1:7472", "192.0.2.2:7472", "192.0.2.3:7472", "192.0.2.4:7472"]
        labels: {job: vcsched}
