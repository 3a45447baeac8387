# yaml-language-server: $schema=../schemas/policy.schema.json
#
# Reads that a tenant shares with its own customers. `customer` says how a portal token is kept to
# the one customer it was created for; every other credential sees all of its tenant's data.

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

tests:
  - name: a customer reads its own usage
    request: GET /v1/usage?customer_id=cus_1
    caller: &customer {kind: portal_token, customer: cus_1}
    expect: {verdict: forward}

  - name: another customer in the query is refused
    request: GET /v1/invoices?customer_id=cus_2
    caller: *customer
    expect: {verdict: FORBIDDEN}

  - name: another customer in the path is refused
    request: GET /v1/usage/cus_2
    caller: *customer
    expect: {verdict: FORBIDDEN}

  - name: another customer's invoice is withheld
    request: GET /v1/invoices/invoice_2
    caller: *customer
    answer: {data: {customer_id: cus_2}}
    expect: {verdict: NOT_FOUND}

  - name: another customer's agent is withheld
    request: GET /v1/agents/buyer_2
    caller: *customer
    answer: {data: {customer_id: cus_2}}
    expect: {verdict: NOT_FOUND}

  - name: the receiving party sees a transfer
    request: GET /v1/transfers/t_1
    caller: *customer
    answer: {data: {from: cus_2, to: cus_1}}
    expect: {verdict: forward}

  - name: one stranger's transfer withholds the whole list
    request: GET /v1/transfers
    caller: *customer
    answer: {data: [{from: cus_1, to: cus_2}, {from: cus_2, to: cus_3}]}
    expect: {verdict: NOT_FOUND}

  - name: a token reads only what its scopes name
    request: GET /v1/agents
    caller: {kind: portal_token, customer: cus_1, scopes: ["usage:read"]}
    expect: {verdict: INSUFFICIENT_SCOPE}

  - name: the tenant's own key sees every customer
    request: GET /v1/invoices?customer_id=cus_2
    expect: {verdict: forward}
