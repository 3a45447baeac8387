# Only the public listener. Reach the admin listener with `kubectl port-forward`.
apiVersion: v1
kind: Service
metadata:
  name: payments
spec:
  selector: {app.kubernetes.io/name: payments}
  ports:
    - {name: http, port: 80, targetPort: public}
