# Two gateways on one Redis, in front of the sample upstream and watched by Prometheus. See docs/deploying.md.

x-tollgate: &tollgate
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-gateway: &gateway
  <<: *tollgate
  environment:
    TOLLGATE_ADMIN_TOKEN: ${TOLLGATE_ADMIN_TOKEN:?set it to a secret of 24 or more characters}
    TOLLGATE_STORE_URL: redis://redis:6379
    PAYMENTS_TEST_URL: http://upstream:9001
    PAYMENTS_LIVE_URL: http://upstream:9001
    SCANNER_URL: http://upstream:9001
  volumes:
    - ./config:/etc/tollgate/config:ro
    - ./policies:/etc/tollgate/policies:ro
  networks: [default, backend]
  depends_on: [redis, upstream]
  # Longer than shutdown.grace, so that no payment is cut off while it drains.
  stop_grace_period: 80s

services:
  gateway-a:
    <<: *gateway
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]

  gateway-b:
    <<: *gateway
    ports: ["127.0.0.1:8090:8080", "127.0.0.1:8091:8081"]

  upstream:
    <<: *tollgate
    command: [sample-upstream, --listen, "0.0.0.0:9001"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9001/health"]
    init: true
    networks: [backend]

  redis:
    image: redis:7.2-alpine
    # A hold is on disk before Redis acknowledges it, and nothing is ever evicted.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    networks: [backend]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, "--web.listen-address=0.0.0.0:9090"]
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

networks:
  # Redis and the upstream trust whoever reaches them, so only the gateways do.
  backend:
    internal: true

volumes:
  redis:
  prometheus:
