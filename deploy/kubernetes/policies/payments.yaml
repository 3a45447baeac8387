# yaml-language-server: $schema=../../../schemas/policy.schema.json
#
# Two routes of the sample API. Replace them with yours.

ceilings: {per_tx: 100, daily: 500, monthly: 2000}

routes:
  - match: POST /v1/transfers
    upstream: payments
    scope: transfers:write
    money: {amount: $.amount, currency: $.currency, default_currency: USD}

  - match: GET /v1/transfers/{id}
    upstream: payments
    scope: transfers:read
