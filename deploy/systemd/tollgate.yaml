# yaml-language-server: $schema=../../schemas/config.schema.json
#
# Every user of the host can read this file, so keep secrets in files that the unit loads with LoadCredential.

# Callers on other hosts need TLS: set `tls`, or put a proxy in front.
listen: 127.0.0.1:8080

admin:
  listen: 127.0.0.1:8081
  tokens:
    ops: ${file:/run/credentials/tollgate.service/admin-token}

store:
  url: sqlite:///var/lib/tollgate/tollgate.db
  timeout: ${TOLLGATE_STORE_TIMEOUT:-500ms}

policies: [policies]

shutdown: {delay: 0s, grace: 75s}

upstreams:
  payments:
    tenancy: header
    # One API for both environments. It must go by X-Environment, or test keys would move real money.
    both:
      url: http://127.0.0.1:9001
