call() { t=$1; shift; curl -sS -w ' -> %{http_code}\n' -H "Authorization: Bearer $t" -H 'Content-Type: application/json' "$@"; }

echo '1. The sandbox has no ceiling: a test key sends 150 dollars. Expect 201.'
call "$TEST_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 150}'

echo '2. Before approval, not even the owner can mint a live key. Expect 403.'
call "$OWNER" "$GATEWAY/v1/api-keys" -d '{"environment": "live"}'

echo '3. The owner declares what the money is for. Expect 202.'
call "$OWNER" "$GATEWAY/v1/tenants/declare-production" -d '{"intended_use_case": "Paying suppliers on delivery", "accepted_terms": true}'

echo '4. An operator approves. Expect 200.'
call "$TOLLGATE_ADMIN_TOKEN" "$TOLLGATE_ADMIN_URL/admin/v1/tenants/shop/approve" -d '{"notes": "Welcome"}'

echo '5. Now the owner can mint a live key, and it pays 60 dollars. Expect 201.'
LIVE_KEY=$(call "$OWNER" "$GATEWAY/v1/api-keys" -d '{"environment": "live"}' | sed 's/.*"key":"\([^"]*\)".*/\1/')
call "$LIVE_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 60}'

echo '6. A live payment of 150 dollars is over the ceiling, and never reaches the upstream. Expect 403.'
call "$LIVE_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 150}'

echo '7. Only the 60 dollars were counted. Expect 200.'
call "$LIVE_KEY" "$GATEWAY/v1/tenants/spend"
