# Draining nodes stops one pod at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: payments
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: payments}
