# yaml-language-server: $schema=../schemas/policy.schema.json
#
# A payments API with eight ways to move money, all drawing on one set of ceilings.
# The reads that a tenant's customers may also make are in portal.yaml.

ceilings: {per_tx: 100, daily: 500, monthly: 2000}

# Dollars per unit. Rates are fixed, so keep each at or above the market: too low a rate lets extra dollars through.
currencies: {USD: 1, USDC: 1, EUR: 1.20}

rate_limits: {tenant: 6000/min, anonymous: 120/min}

routes:
  # Transfers

  - match: POST /v1/transfers
    upstream: payments
    scope: transfers:write
    money: &amount_in_body
      amount: $.amount
      currency: $.currency
      default_currency: USDC

  - match: POST /v1/internal-transfers
    upstream: payments
    scope: transfers:write
    money: *amount_in_body

  # A batch is one transaction, so splitting a payment into items does not get it under the ceiling.
  - match: POST /v1/transfers/batch
    upstream: payments
    scope: transfers:write
    money:
      amount:
        - {each: "$.items[*]", value: $.amount, currency: $.currency}
      currency: $.currency
      default_currency: USDC

  # x402

  - match: POST /v1/x402/pay
    upstream: payments
    scope: x402:write
    money: *amount_in_body

  # Whoever holds the signature can draw the money, so it counts when it is signed.
  - match: POST /v1/agents/{id}/x402-sign
    upstream: payments
    scope: x402:write
    money: {amount: $.value, unit: micro, currency: USDC}

  - {match: GET /v1/x402/payments, upstream: payments, scope: "x402:read"}
  - {match: "GET /v1/x402/payments/{id}", upstream: payments, scope: "x402:read"}

  # ACP checkouts. Completing one names no amount, so the gateway looks it up,
  # and `exclusive` keeps an edit from slipping in between the look-up and the payment.

  - match: POST /v1/acp/checkouts/{id}/complete
    upstream: payments
    scope: acp:write
    exclusive: acp-checkout/{id}
    money:
      lookup: GET /v1/acp/checkouts/{id}
      amount: $.data.total_amount
      currency: $.data.currency
      default_currency: USDC
      settled: $.data.total_amount

  - match: PUT|PATCH /v1/acp/checkouts/{id}
    upstream: payments
    scope: acp:write
    exclusive: acp-checkout/{id}
    money: none

  - {match: POST /v1/acp/checkouts, upstream: payments, scope: "acp:write", money: none}
  - {match: GET /v1/acp/checkouts, upstream: payments, scope: "acp:read"}
  - {match: "GET /v1/acp/checkouts/{id}", upstream: payments, scope: "acp:read"}

  # AP2. A mandate only authorises; money moves when it is executed.

  - match: POST /v1/ap2/mandates/{id}/execute
    upstream: payments
    scope: ap2:write
    money: *amount_in_body

  - match: POST /v1/ap2/payments
    upstream: payments
    scope: ap2:write
    money: *amount_in_body

  - {match: POST /v1/ap2/mandates, upstream: payments, scope: "ap2:write", money: none}
  - {match: GET /v1/ap2/mandates, upstream: payments, scope: "ap2:read"}
  - {match: "GET /v1/ap2/mandates/{id}", upstream: payments, scope: "ap2:read"}
  - {match: GET /v1/ap2/payments, upstream: payments, scope: "ap2:read"}
  - {match: "GET /v1/ap2/payments/{id}", upstream: payments, scope: "ap2:read"}

  # UCP. Checkouts are priced in cents, tokens in dollars.

  - match: POST /v1/ucp/checkouts/{id}/complete
    upstream: payments
    scope: ucp:write
    exclusive: ucp-checkout/{id}
    money:
      lookup: GET /v1/ucp/checkouts/{id}
      amount: "$.data.totals[?@.type == 'total'].amount"
      unit: minor
      currency: $.data.currency
      default_currency: USDC
      settled: "$.data.totals[?@.type == 'total'].amount"

  - match: PUT /v1/ucp/checkouts/{id}
    upstream: payments
    scope: ucp:write
    exclusive: ucp-checkout/{id}
    money: none

  - match: POST /v1/ucp/tokens
    upstream: payments
    scope: ucp:write
    money: *amount_in_body

  - {match: POST /v1/ucp/checkouts, upstream: payments, scope: "ucp:write", money: none}
  - {match: GET /v1/ucp/checkouts, upstream: payments, scope: "ucp:read"}
  - {match: "GET /v1/ucp/checkouts/{id}", upstream: payments, scope: "ucp:read"}
  - {match: GET /v1/ucp/tokens, upstream: payments, scope: "ucp:read"}
  - {match: "GET /v1/ucp/tokens/{id}", upstream: payments, scope: "ucp:read"}

  # Streams. A stream pays out later, where no proxy sees it, so it counts as it is funded.

  - match: POST /v1/streams
    upstream: payments
    scope: streams:write
    money:
      amount:
        - {value: $.fundingAmount, or: $.flowRatePerMonth}
      currency: $.currency
      default_currency: USDC

  - match: POST /v1/streams/{id}/top-up
    upstream: payments
    scope: streams:write
    money: *amount_in_body

  - {match: GET /v1/streams, upstream: payments, scope: "streams:read"}
  - {match: "GET /v1/streams/{id}", upstream: payments, scope: "streams:read"}

  # MPP

  - match: POST /v1/mpp/pay
    upstream: payments
    scope: mpp:write
    money: *amount_in_body

  - match: POST /v1/mpp/sessions
    upstream: payments
    scope: mpp:write
    money: {amount: $.deposit_amount, currency: $.currency, default_currency: USDC}

  - {match: GET /v1/mpp/payments, upstream: payments, scope: "mpp:read"}
  - {match: "GET /v1/mpp/payments/{id}", upstream: payments, scope: "mpp:read"}
  - {match: GET /v1/mpp/sessions, upstream: payments, scope: "mpp:read"}
  - {match: "GET /v1/mpp/sessions/{id}", upstream: payments, scope: "mpp:read"}

  # Wallets

  - match: POST /v1/wallets/{id}/transfer
    upstream: payments
    scope: wallets:write
    money: *amount_in_body

  - match: POST /v1/wallets/{id}/withdraw
    upstream: payments
    scope: wallets:write
    money: *amount_in_body

  - {match: POST /v1/wallets, upstream: payments, scope: "wallets:write", money: none}
  - {match: GET /v1/wallets, upstream: payments, scope: "wallets:read"}
  - {match: "GET /v1/wallets/{id}", upstream: payments, scope: "wallets:read"}

  # Records that move nothing

  - {match: POST /v1/agents, upstream: payments, allow: [api_key, user], scope: "agents:write", money: none}
  - {match: POST /v1/invoices, upstream: payments, scope: "invoices:write", money: none}
  - {match: GET /v1/ledger, upstream: payments, scope: "ledger:read"}
