call() { t=$1; shift; curl -sS -w ' -> %{http_code}\n' -H "Authorization: Bearer $t" -H 'Content-Type: application/json' "$@"; }

echo '1. The sandbox has no ceiling: a test key sends 150 dollars. Expect 201.'
call "$TEST_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 150}'

echo '2. Before approval, not even the owner can create a live key. Expect 403.'
call "$OWNER" "$GATEWAY/v1/api-keys" -d '{"environment": "live"}'

echo '3. The owner declares what the money is for. Expect 202.'
call "$OWNER" "$GATEWAY/v1/tenants/declare-production" -d '{"intended_use_case": "Paying suppliers on delivery", "accepted_terms": true}'

echo '4. An operator approves. Expect 200.'
call "$TOLLGATE_ADMIN_TOKEN" "$TOLLGATE_ADMIN_URL/admin/v1/tenants/shop/approve" -d '{"notes": "Welcome"}'

echo '5. Now the owner can create a live key, and it pays 60 dollars. Expect 201.'
LIVE_KEY=$(call "$OWNER" "$GATEWAY/v1/api-keys" -d '{"environment": "live"}' | sed 's/.*"key":"\([^"]*\)".*/\1/')
call "$LIVE_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 60}'

echo '6. A live payment of 150 dollars is over the ceiling, and never reaches the upstream. Expect 403.'
call "$LIVE_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 150}'

echo '7. Only the 60 dollars were counted. Expect 200.'
call "$LIVE_KEY" "$GATEWAY/v1/tenants/spend"

echo '8. The owner creates a key that may pay one supplier 50 dollars a day, and it pays 30. Expect 201.'
LIMITED_KEY=$(call "$OWNER" "$GATEWAY/v1/api-keys" -d '{"environment": "live", "limits": {"daily": 50}, "payees": ["supplier"]}' | sed 's/.*"key":"\([^"]*\)".*/\1/')
call "$LIMITED_KEY" "$GATEWAY/v1/payouts" -d '{"amount": 30, "to": "supplier"}'

echo '9. Another 30 dollars would exceed the limit of that key. Expect 403.'
call "$LIMITED_KEY" "$GATEWAY/v1/payouts" -d '{"amount": 30, "to": "supplier"}'

echo '10. It can pay nobody else. Expect 403.'
call "$LIMITED_KEY" "$GATEWAY/v1/payouts" -d '{"amount": 5, "to": "stranger"}'

echo '11. The upstream pays 7 dollars, and then fails. The outcome is unknown, so the money stays counted. Expect 500.'
call "$LIVE_KEY" "$GATEWAY/v1/payouts" -d '{"amount": 7, "to": "supplier", "fail": "after_paying"}'

echo '12. It fails again, this time before it pays 9 dollars. The answer is the same. Expect 500.'
call "$LIVE_KEY" "$GATEWAY/v1/payouts" -d '{"amount": 9, "to": "supplier", "fail": "before_paying"}'

echo '13. Within seconds the gateway asks the upstream, and learns that the 7 dollars were paid and the 9 were not. The list has refusals too. Expect 200.'
for _ in $(seq 60); do call "$LIVE_KEY" "$GATEWAY/v1/tenants/payments" | grep -q '"state":"unknown"' || break; sleep 1; done
call "$LIVE_KEY" "$GATEWAY/v1/tenants/payments" -H 'Accept: text/csv'

echo '14. The owner freezes live payments. Expect 200.'
call "$OWNER" -X PUT "$GATEWAY/v1/tenants/freeze" -d '{"reason": "A key may have leaked"}'

echo '15. Now no key can pay. Expect 403.'
call "$LIVE_KEY" "$GATEWAY/v1/transfers" -d '{"amount": 1}'

echo '16. The owner lifts the freeze. Expect 200.'
call "$OWNER" -X DELETE "$GATEWAY/v1/tenants/freeze"
