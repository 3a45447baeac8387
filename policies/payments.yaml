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

# `tollgate test` runs these. Unless a test says otherwise, the caller is a live API key with every scope,
# and its tenant is approved and has spent nothing.
tests:
  # Ceilings

  - name: exactly the per-transaction ceiling passes
    request: POST /v1/transfers
    body: {amount: 100}
    expect: {verdict: forward, amount: 100, environment: live}

  - name: a cent more is refused
    request: POST /v1/transfers
    body: {amount: 100.01}
    expect: {verdict: LIMIT_EXCEEDED, reason: exceeds_tenant_beta_ceiling_per_tx}

  - name: the day can be filled exactly
    request: POST /v1/transfers
    body: {amount: 50}
    tenant: {spent_today: 450}
    expect: {verdict: forward}

  - name: the daily ceiling holds
    request: POST /v1/transfers
    body: {amount: 50.01}
    tenant: {spent_today: 450}
    expect: {verdict: LIMIT_EXCEEDED, reason: exceeds_tenant_beta_ceiling_daily}

  - name: the monthly ceiling holds
    request: POST /v1/transfers
    body: {amount: 50.01}
    tenant: {spent_this_month: 1950}
    expect: {verdict: LIMIT_EXCEEDED, reason: exceeds_tenant_beta_ceiling_monthly}

  - name: the sandbox has no ceiling
    request: POST /v1/transfers
    body: {amount: 5000}
    caller: {environment: test}
    tenant: {status: sandbox_only}
    expect: {verdict: forward, environment: test}

  - name: euros count at the policy's rate
    request: POST /v1/transfers
    body: {amount: 90, currency: eur}
    expect: {verdict: LIMIT_EXCEEDED, amount: 108}

  - name: a currency without a rate is refused
    request: POST /v1/transfers
    body: {amount: 1, currency: BTC}
    expect: {verdict: INVALID_REQUEST_FORMAT}

  - name: an amount given twice is refused
    request: POST /v1/transfers
    body: '{"amount": 9999, "amount": 1}'
    expect: {verdict: INVALID_REQUEST_FORMAT}

  # Who may pay

  - name: a live key stops working while its tenant is suspended
    request: POST /v1/transfers
    body: {amount: 1}
    tenant: {status: production_suspended}
    expect: {verdict: FORBIDDEN, reason: live_gate}

  - name: a user who asks for live before approval pays in the sandbox
    request: POST /v1/transfers
    body: {amount: 1}
    caller: {kind: user}
    tenant: {status: declaration_pending}
    expect: {verdict: forward, environment: test}

  - name: a key that only reads cannot pay
    request: POST /v1/transfers
    body: {amount: 1}
    caller: {scopes: ["transfers:read"]}
    expect: {verdict: INSUFFICIENT_SCOPE}

  - name: an agent cannot pay without a grant
    request: POST /v1/x402/pay
    body: {amount: 5}
    caller: {kind: agent}
    expect: {verdict: SCOPE_REQUIRED}

  - name: an agent pays within its grant
    request: POST /v1/x402/pay
    body: {amount: 5, currency: USDC}
    caller: {kind: agent, grant: 5}
    expect: {verdict: forward, amount: 5}

  - name: a route that is not listed is refused
    request: POST /v1/payouts
    body: {amount: 1}
    expect: {verdict: NOT_FOUND}

  # Every family's amount is read

  - name: an internal transfer counts
    request: POST /v1/internal-transfers
    body: {amount: 25}
    expect: &counts_25 {verdict: forward, amount: 25}

  - name: a batch counts as the sum of its items, each in its own currency
    request: POST /v1/transfers/batch
    body: {items: [{amount: 60}, {amount: 50, currency: EUR}]}
    expect: {verdict: LIMIT_EXCEEDED, amount: 120}

  - name: an x402 signature counts in millionths
    request: POST /v1/agents/buyer_1/x402-sign
    body: {value: "25000000"}
    expect: *counts_25

  - name: an ACP checkout counts at its looked-up total, whatever the request says
    request: POST /v1/acp/checkouts/co_1/complete
    body: {total_amount: 1}
    lookup: {data: {total_amount: 25, currency: USD}}
    expect: *counts_25

  - name: an ACP checkout whose total cannot be read is not paid
    request: POST /v1/acp/checkouts/co_1/complete
    lookup: {data: {status: open}}
    expect: {verdict: LOOKUP_FAILED}

  - name: executing a mandate counts
    request: POST /v1/ap2/mandates/m_1/execute
    body: {amount: "25.00"}
    expect: *counts_25

  - name: an AP2 payment counts
    request: POST /v1/ap2/payments
    body: {amount: 25}
    expect: *counts_25

  - name: a UCP checkout counts its total, in cents
    request: POST /v1/ucp/checkouts/co_1/complete
    lookup: {data: {totals: [{type: subtotal, amount: 2000}, {type: total, amount: 2500}]}}
    expect: *counts_25

  - name: a UCP token counts in dollars
    request: POST /v1/ucp/tokens
    body: {amount: 25}
    expect: *counts_25

  - name: a stream counts its funding
    request: POST /v1/streams
    body: {fundingAmount: 25, flowRatePerMonth: 10}
    expect: *counts_25

  - name: a stream without funding counts one month
    request: POST /v1/streams
    body: {flowRatePerMonth: 25}
    expect: *counts_25

  - name: a top-up counts
    request: POST /v1/streams/s_1/top-up
    body: {amount: 25}
    expect: *counts_25

  - name: an MPP payment counts
    request: POST /v1/mpp/pay
    body: {amount: 25}
    expect: *counts_25

  - name: an MPP session counts its deposit
    request: POST /v1/mpp/sessions
    body: {deposit_amount: 25}
    expect: *counts_25

  - name: a wallet transfer counts
    request: POST /v1/wallets/wal_main/transfer
    body: {amount: 25}
    expect: *counts_25

  - name: a withdrawal counts
    request: POST /v1/wallets/wal_main/withdraw
    body: {amount: 25}
    expect: *counts_25
