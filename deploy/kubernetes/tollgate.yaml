# yaml-language-server: $schema=../../schemas/config.schema.json

listen: 0.0.0.0:8080

admin:
  listen: 0.0.0.0:8081
  tokens:
    ops: ${file:/etc/tollgate/secrets/admin-token}

# All pods share one Redis, so a ceiling holds across them.
store:
  url: ${file:/etc/tollgate/secrets/store-url}
  timeout: ${TOLLGATE_STORE_TIMEOUT:-500ms}
  # With Sentinel or Cluster, set this to 1: at 0 a failover can forget a hold or a revocation.
  min_replicas: 0

policies: [/etc/tollgate/policies]

# Requests keep coming for a moment after SIGTERM, until the pod has left the Service on every node.
shutdown: {delay: 5s, grace: 75s}

# The addresses of your ingress controller, if there is one.
# trusted_proxies: [10.0.0.0/8]

upstreams:
  payments:
    tenancy: header
    # One API for both environments. It must go by X-Environment, or test keys would move real money.
    both:
      url: http://127.0.0.1:9001
