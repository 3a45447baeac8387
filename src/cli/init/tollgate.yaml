# yaml-language-server: $schema=schemas/config.schema.json
#
# This file holds a secret. Before you commit it, move the admin token into the environment.

listen: ${TOLLGATE_LISTEN:-127.0.0.1:8080}

admin:
  listen: ${TOLLGATE_ADMIN_LISTEN:-127.0.0.1:8081}
  tokens:
    ops: FRESH_ADMIN_TOKEN

# One gateway can use SQLite. Several share a Redis: redis://host:6379
store:
  url: ${TOLLGATE_STORE_URL:-sqlite://tollgate.db}

policies: [policies]

# People sign in with your identity provider's tokens. Until one is named here, operators create the keys.
# jwt:
#   - issuer: https://example.supabase.co/auth/v1
#     audience: authenticated
#     jwks_url: https://example.supabase.co/auth/v1/.well-known/jwks.json
