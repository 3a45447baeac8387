FROM rust:1.95-slim-bookworm AS build
# Pingora's zlib-ng is built with CMake.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cmake g++ make \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked \
    && cp target/release/tollgate /usr/local/bin/

FROM debian:bookworm-slim
# The certificates verify upstreams and identity providers; curl is for the health check.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner 10001 --group 10001 /var/lib/tollgate
COPY --from=build /usr/local/bin/tollgate /usr/local/bin/
COPY config/tollgate.yaml /etc/tollgate/config/
COPY policies/*.yaml /etc/tollgate/policies/

# Numeric, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
ENV TOLLGATE_LISTEN=0.0.0.0:8080
ENV TOLLGATE_ADMIN_LISTEN=0.0.0.0:8081
ENV TOLLGATE_STORE_URL=sqlite:///var/lib/tollgate/tollgate.db
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=3s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8081/ready"]
ENTRYPOINT ["tollgate"]
CMD ["serve", "--config", "/etc/tollgate/config/tollgate.yaml"]
