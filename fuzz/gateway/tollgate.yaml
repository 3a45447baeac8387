listen: 127.0.0.1:0
admin: {listen: "127.0.0.1:0", tokens: {ops: "${ADMIN_TOKEN}"}}
threads: 1
policies: policy.yaml
store: {timeout: 10s}
trusted_proxies: [127.0.0.1]
timeouts: {client_header: 2s, client_body: 2s, client_idle: 2s, stream_idle: 2s}
error_body: {error: {message: "{message}", status: "{status}"}}
signup: true
jwt:
  - {issuer: "https://secret.test", audience: api, secret: "${JWT_SECRET}"}
  - {issuer: "https://keys.test", audience: api, jwks_url: "${UPSTREAM}/jwks", jwks_cooldown: 1ms}
upstreams:
  api:
    tenancy: header
    timeout: 5s
    client_auth: [basic, bare, {header: X-API-Key}]
    token_endpoint: /oauth2/token
    idempotency: {header: Request-Key, send: uuid}
    refuse_headers: [Account]
    both: {url: "${UPSTREAM}/base"}
  oauth:
    tenancy: header
    both:
      url: ${UPSTREAM}
      oauth2: {token_url: "${UPSTREAM}/token", client_id: id, client_secret: secret}
