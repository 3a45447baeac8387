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

tests:
  - name: a scan costs one credit, and a live key needs no approval
    request: POST /v1/scanner/scan
    body: {domain: example.com}
    caller: &scanner {kind: scanner_key}
    tenant: {status: sandbox_only}
    expect: {verdict: forward, credits: 1, environment: live}

  - name: a batch costs half a credit a domain, rounded up
    request: POST /v1/scanner/scan/batch
    body: {domains: [example.com, example.net, example.org]}
    caller: *scanner
    expect: {verdict: forward, credits: 2}

  - name: a test needs five credits
    request: POST /v1/scanner/tests
    body: {domain: example.com}
    caller: *scanner
    tenant: {credits: 4}
    expect: {verdict: INSUFFICIENT_CREDITS, credits: 5}

  - name: reads are free
    request: GET /v1/scanner/scans
    caller: *scanner
    tenant: {credits: 0}
    expect: {verdict: forward, credits: 0}

  - name: a user scans with a session
    request: POST /v1/scanner/scan
    body: {domain: example.com}
    caller: {kind: user, environment: test}
    expect: {verdict: forward, credits: 1}

  - name: a payments key is no scanner key
    request: POST /v1/scanner/scan
    body: {domain: example.com}
    expect: {verdict: UNAUTHORIZED}
