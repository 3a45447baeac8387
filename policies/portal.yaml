# yaml-language-server: $schema=../schemas/policy.schema.json
#
# Reads that a tenant shares with its own customers. `customer` says how a portal token is kept to
# the one customer it was minted for; every other credential sees all of its tenant's data.

portal_scopes: ["usage:read", "invoices:read", "transfers:read", "agents:read"]

# Tenants host their own portal pages, so the origins cannot be listed here.
cors: {portal_origins: "*"}

routes:
  - match: GET /v1/usage
    upstream: payments
    allow: &with_portal [api_key, user, agent, portal_token]
    scope: usage:read
    customer: {query: customer_id}

  - match: GET /v1/usage/{customer}
    upstream: payments
    allow: *with_portal
    scope: usage:read
    customer: {path: customer}

  - match: GET /v1/invoices
    upstream: payments
    allow: *with_portal
    scope: invoices:read
    customer: {query: customer_id}

  # An id does not say whose record it is, so the gateway reads the answer before passing it on.
  - match: GET /v1/invoices/{id}
    upstream: payments
    allow: *with_portal
    scope: invoices:read
    customer: {response: $.data.customer_id}

  # The upstream filters this list by X-Tollgate-Customer, and the gateway checks every item.
  - match: GET /v1/transfers
    upstream: payments
    allow: *with_portal
    scope: transfers:read
    customer: {each: "$.data[*]", response: "$['from', 'to']"}

  # Either party may see a transfer.
  - match: GET /v1/transfers/{id}
    upstream: payments
    allow: *with_portal
    scope: transfers:read
    customer: {response: "$.data['from', 'to']"}

  # Here the upstream alone filters, by X-Tollgate-Customer.
  - match: GET /v1/agents
    upstream: payments
    allow: *with_portal
    scope: agents:read
    customer: header

  - match: GET /v1/agents/{id}
    upstream: payments
    allow: *with_portal
    scope: agents:read
    customer: {response: $.data.customer_id}
