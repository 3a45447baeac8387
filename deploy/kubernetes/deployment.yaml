apiVersion: apps/v1
kind: Deployment
metadata:
  name: payments
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: payments}
  template:
    metadata:
      labels: {app.kubernetes.io/name: payments}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8081"
        prometheus.io/path: /metrics
    spec:
      # Above `shutdown.delay` and `shutdown.grace` together, with time left for the API to stop.
      terminationGracePeriodSeconds: 100
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}

      # Put your API here, in place of the sample. As an init container with `restartPolicy: Always`, it starts before
      # the gateway and is stopped after it, so it is there for every payment that the gateway still has to finish.
      initContainers:
        - name: api
          restartPolicy: Always
          image: tollgate
          # On loopback, so that no other pod can go around the gateway.
          args: [sample-upstream, --listen, "127.0.0.1:9001"]
          # An httpGet probe goes to the pod's address, where the API does not listen.
          startupProbe:
            exec:
              command: [curl, --fail, --silent, "http://127.0.0.1:9001/health"]
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 30
          readinessProbe:
            exec:
              command: [curl, --fail, --silent, "http://127.0.0.1:9001/health"]
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}

      containers:
        - name: tollgate
          image: tollgate
          args: [serve, --config, /etc/tollgate/config/tollgate.yaml]
          ports:
            - {name: public, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          # Not /ready: a restart while Redis is unreachable would lose the outcomes that wait in memory.
          livenessProbe:
            httpGet: {path: /health, port: admin}
            periodSeconds: 10
            timeoutSeconds: 3
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /ready, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No subPath: a file that is mounted that way never changes.
          volumeMounts:
            - {name: config, mountPath: /etc/tollgate/config, readOnly: true}
            - {name: policies, mountPath: /etc/tollgate/policies, readOnly: true}
            - {name: secrets, mountPath: /etc/tollgate/secrets, readOnly: true}

      volumes:
        - name: config
          configMap: {name: tollgate-config}
        - name: policies
          configMap: {name: tollgate-policies}
        - name: secrets
          secret:
            secretName: tollgate
            defaultMode: 0440
