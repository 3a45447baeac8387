# yaml-language-server: $schema=../schemas/policy.schema.json
#
# A domain scanner, paid for in credits. Its upstream is marked `moves_money: false`.

starting_credits: 100

# Scans move no money, so a live scanner key need not wait for production approval.
approval_exempt: [scanner_key]

routes:
  - match: POST /v1/scanner/scan
    upstream: scanner
    allow: &scanner_callers [scanner_key, user]
    scope: scan
    credits: 1

  - match: POST /v1/scanner/scan/batch
    upstream: scanner
    allow: *scanner_callers
    scope: batch
    credits: {each: "$.domains[*]", cost: 0.5}

  - match: POST /v1/scanner/tests
    upstream: scanner
    allow: *scanner_callers
    scope: tests
    credits: 5

  - {match: GET /v1/scanner/scans, upstream: scanner, allow: *scanner_callers, scope: read}
  - {match: "GET /v1/scanner/scans/{id}", upstream: scanner, allow: *scanner_callers, scope: read}
  - {match: GET /v1/scanner/tests, upstream: scanner, allow: *scanner_callers, scope: read}
  - {match: "GET /v1/scanner/tests/{id}", upstream: scanner, allow: *scanner_callers, scope: read}
