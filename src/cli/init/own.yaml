# Variables:
#   API_TEST_URL  the address of your API's sandbox, with no path, such as http://127.0.0.1:3001
#   API_LIVE_URL  the address of your live API, such as http://127.0.0.1:3000

# The comment at the top of policies/api.yaml may suggest more keys for this upstream.
upstreams:
  api:
    # `shared` means that every tenant can see all of the API's data. Write `header` instead once the API keeps tenants
    # apart by the X-Tollgate-Tenant header.
    tenancy: shared
    # If the API has no sandbox, delete `test`. If it needs a secret, add it to each target, as in:
    # headers: {Authorization: "Bearer ${API_LIVE_KEY}"}
    test:
      url: ${API_TEST_URL}
    live:
      url: ${API_LIVE_URL}
