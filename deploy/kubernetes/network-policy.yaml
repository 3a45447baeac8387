# Outgoing traffic is left open, since the API shares the pod's network and only you know what it calls.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: payments
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: payments}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 8080, protocol: TCP}
    # Prometheus. /metrics needs no token.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: 8081, protocol: TCP}
