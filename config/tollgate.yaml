# yaml-language-server: $schema=../schemas/config.schema.json
#
# A deployment of the shipped policies. It needs TOLLGATE_ADMIN_TOKEN; the other variables default to a gateway on
# SQLite in front of `tollgate sample-upstream --listen 127.0.0.1:9001`. docker-compose.yml runs this same file on Redis.

listen: ${TOLLGATE_LISTEN:-127.0.0.1:8080}

admin:
  listen: ${TOLLGATE_ADMIN_LISTEN:-127.0.0.1:8081}
  tokens:
    ops: ${TOLLGATE_ADMIN_TOKEN}

store:
  url: ${TOLLGATE_STORE_URL:-sqlite://tollgate.db}
  timeout: ${TOLLGATE_STORE_TIMEOUT:-500ms}
  # With Sentinel or Cluster, set this to 1: at 0 a failover can forget a hold or a revocation.
  min_replicas: 0

policies: [../policies]

# People sign in with your identity provider's tokens. Until one is named here, operators create the keys.
# jwt:
#   - issuer: https://example.supabase.co/auth/v1
#     audience: authenticated
#     jwks_url: https://example.supabase.co/auth/v1/.well-known/jwks.json

upstreams:
  payments:
    timeout: 30s
    tenancy: header
    health_check: {path: /health, interval: 5s}
    test:
      url: ${PAYMENTS_TEST_URL:-http://127.0.0.1:9001}
      headers:
        Authorization: Bearer ${PAYMENTS_TEST_KEY:-sample-test-key}
    live:
      url: ${PAYMENTS_LIVE_URL:-http://127.0.0.1:9001}
      headers:
        Authorization: Bearer ${PAYMENTS_LIVE_KEY:-sample-live-key}

  scanner:
    tenancy: header
    moves_money: false
    both:
      url: ${SCANNER_URL:-http://127.0.0.1:9001}
