apiVersion: v1
kind: Service
metadata:
  name: gsr-alert
spec:
  selector: {app.kubernetes.io/name: gsr-alert}
  ports:
    - {name: metrics, port: 9465}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gsr-alert
spec:
  replicas: 1  # It keeps no state, and two would post the same alerts.
  selector:
    matchLabels: {app.kubernetes.io/name: gsr-alert}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gsr-alert}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9465"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: alert
          image: gsr-stream
          # The page stays on loopback: kubectl port-forward deployment/gsr-alert 9466.
          args: [alert, --config, /etc/gsr/gsr.toml]
          env:
            - {name: GSR_METRICS_HOST, value: 0.0.0.0}
          envFrom:
            - secretRef: {name: gsr, optional: true}
          ports:
            - {name: metrics, containerPort: 9465}
          startupProbe:
            tcpSocket: {port: metrics}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 10
            periodSeconds: 30
          readinessProbe:
            httpGet: {path: /health, port: metrics}
            timeoutSeconds: 10
            periodSeconds: 15
          resources:
            requests: {cpu: 100m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/gsr}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: gsr}}
        - {name: scratch, emptyDir: {}}
