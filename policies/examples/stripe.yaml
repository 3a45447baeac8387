# yaml-language-server: $schema=../../schemas/policy.schema.json
#
# Stripe's charges, payment intents and refunds. It needs this upstream:
#
#   stripe:
#     tenancy: shared      # or `header`, with Stripe-Account: "{tenant.attributes.stripe_account}"
#     idempotent: true
#     test: {url: "https://api.stripe.com", headers: {Authorization: "Bearer ${STRIPE_TEST_KEY}"}}
#     live: {url: "https://api.stripe.com", headers: {Authorization: "Bearer ${STRIPE_LIVE_KEY}"}}
#
# Anything not listed is a 404. Left out on purpose, because Stripe would collect an amount that the request does
# not name: subscriptions, invoices, Checkout, incremental authorizations, and updates to a customer (a new card
# makes Stripe retry overdue invoices).
#
# Before giving another currency a rate, check that Stripe's minor unit for it is ISO 4217's. MGA's is not.

routes:
  - match: POST /v1/charges
    upstream: stripe
    scope: charges:write
    money:
      amount: $.amount
      unit: minor
      currency: $.currency
      # Only these prove that nothing moved. localstripe rejects a bad `expand` after it has charged the card,
      # with a 400 or a 404, so those stay counted until an operator has looked.
      release_on: &nothing_moved [401, 402, 403, 429]

  # The authorization was counted in full, and a charge cannot be captured for more.
  - {match: "POST /v1/charges/{id}/capture", upstream: stripe, scope: "charges:write", money: none}

  # An intent can be paid by the call that creates it (`confirm=true`), or from a browser with its client secret,
  # where no proxy sees it. So every call that sets its amount or collects it counts that amount. Create and
  # confirm in one call to be counted once.
  - match: POST /v1/payment_intents
    upstream: stripe
    scope: payment_intents:write
    money: &amount_in_body
      amount: $.amount
      unit: minor
      currency: $.currency
      release_on: *nothing_moved

  # An update must therefore state both `amount` and `currency`.
  - match: POST /v1/payment_intents/{id}
    upstream: stripe
    scope: payment_intents:write
    exclusive: payment_intent/{id}
    money: *amount_in_body

  - match: POST /v1/payment_intents/{id}/confirm
    upstream: stripe
    scope: payment_intents:write
    exclusive: payment_intent/{id}
    money: &amount_of_intent
      lookup: GET /v1/payment_intents/{id}
      amount: $.amount
      unit: minor
      currency: $.currency
      # With overcapture, Stripe can collect more than the intent's amount.
      settled: $.amount_received
      release_on: *nothing_moved

  - match: POST /v1/payment_intents/{id}/capture
    upstream: stripe
    scope: payment_intents:write
    exclusive: payment_intent/{id}
    money: *amount_of_intent

  - {match: "POST /v1/payment_intents/{id}/cancel", upstream: stripe, scope: "payment_intents:write", money: none}

  # A refund moves money too, so it must state its `amount`. It is in the currency of its charge, which the request
  # does not name: if you accept others, put the one with the dearest minor unit here.
  - match: POST /v1/refunds
    upstream: stripe
    scope: refunds:write
    money: {amount: $.amount, unit: minor, currency: USD, release_on: *nothing_moved}

  - {match: POST /v1/customers, upstream: stripe, scope: "customers:write", money: none}
  - {match: POST /v1/payment_methods, upstream: stripe, scope: "payment_methods:write", money: none}
  - {match: "POST /v1/payment_methods/{id}/attach", upstream: stripe, scope: "payment_methods:write", money: none}

  - {match: GET /v1/charges, upstream: stripe, scope: "charges:read"}
  - {match: "GET /v1/charges/{id}", upstream: stripe, scope: "charges:read"}
  - {match: GET /v1/customers, upstream: stripe, scope: "customers:read"}
  - {match: "GET /v1/customers/{id}", upstream: stripe, scope: "customers:read"}
  - {match: GET /v1/payment_intents, upstream: stripe, scope: "payment_intents:read"}
  - {match: "GET /v1/payment_intents/{id}", upstream: stripe, scope: "payment_intents:read"}
  - {match: "GET /v1/payment_methods/{id}", upstream: stripe, scope: "payment_methods:read"}
  - {match: GET /v1/refunds, upstream: stripe, scope: "refunds:read"}
  - {match: "GET /v1/refunds/{id}", upstream: stripe, scope: "refunds:read"}

tests:
  - name: a charge counts in cents
    request: POST /v1/charges
    headers: &form {Content-Type: application/x-www-form-urlencoded}
    body: amount=2500&currency=usd&source=tok_visa
    expect: &counts_25 {verdict: forward, amount: 25}

  - name: a charge over the ceiling is refused
    request: POST /v1/charges
    headers: *form
    body: amount=10001&currency=usd&source=tok_visa
    expect: {verdict: LIMIT_EXCEEDED, amount: 100.01}

  - name: a charge that gives its amount twice is refused
    request: POST /v1/charges
    headers: *form
    body: amount=100&amount=999900&currency=usd
    expect: {verdict: INVALID_REQUEST_FORMAT}

  - name: an intent counts when it is made, since it can be paid where no proxy sees it
    request: POST /v1/payment_intents
    headers: *form
    body: amount=2500&currency=usd
    expect: *counts_25

  - name: an update that names no amount is refused
    request: POST /v1/payment_intents/pi_1
    headers: *form
    body: currency=usd
    expect: {verdict: INVALID_REQUEST_FORMAT}

  - name: confirming an intent counts its looked-up amount
    request: POST /v1/payment_intents/pi_1/confirm
    lookup: {amount: 2500, currency: usd}
    expect: *counts_25

  - name: an overcapture counts what was collected
    request: POST /v1/payment_intents/pi_1/capture
    lookup: {amount: 2000, currency: usd}
    answer: {amount_received: 2500}
    expect: *counts_25

  - name: a refund counts
    request: POST /v1/refunds
    headers: *form
    body: charge=ch_1&amount=2500
    expect: *counts_25

  - name: a subscription, which would collect on its own, is refused
    request: POST /v1/subscriptions
    expect: {verdict: NOT_FOUND}
