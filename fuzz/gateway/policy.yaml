ceilings: {per_tx: 100, daily: 1000000, monthly: 1000000}
rate_limits: {api_key: 100000/s, user: 100000/s}
cors: {origins: ["https://shop.test"]}
routes:
  - match: POST /pay
    <<: &paying {upstream: api, scope: "pay:write"}
    require: {$.mode: payment, $.plan: {exists: false}}
    idempotency: {body: $.key}
    money: {amount: $.amount, currency: USD, payee: $.to, settled: $.amount, declined_if: {$.status: [failed]}}
  - match: POST /refund
    <<: *paying
    exclusive: charge/{$.charge}
    money: {lookup: "GET /charges/{$.charge}", amount: $.amount, request_amount: $.amount, currency: USD}
  - match: GET /premium
    <<: *paying
    money:
      source: {header: [PAYMENT-SIGNATURE, X-PAYMENT], base64: true}
      optional: true
      amount: $.payload.authorization.value
      unit: micro
      currency: USDC
  - {match: POST /notes, <<: *paying, money: none}
  - {match: "GET /notes/{id}", upstream: api, scope: "notes:read"}
  - {match: GET /oauth, upstream: oauth, scope: "notes:read"}
