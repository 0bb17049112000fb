apiVersion: v1
kind: Service
metadata:
  name: gsr-job
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # The processes must find one another before any is ready.
  selector: {app.kubernetes.io/name: gsr-job}
  ports:
    - {name: cluster, port: 2101}
    - {name: metrics, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gsr-job
spec:
  serviceName: gsr-job
  replicas: 2  # As many as GSR_ADDRESSES has. To change it, see Rescaling in docs/deployment.md.
  podManagementPolicy: Parallel
  # All processes must run one release with one set of settings, so delete the pods together.
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels: {app.kubernetes.io/name: gsr-job}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gsr-job}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      terminationGracePeriodSeconds: 180  # A stop waits for a last snapshot.
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: job
          image: gsr-stream
          args: [run, --config, /etc/gsr/gsr.toml]
          env:
            - {name: GSR_ADDRESSES, value: "gsr-job-0.gsr-job:2101,gsr-job-1.gsr-job:2101"}
            - name: GSR_PROCESS_ID  # This label needs Kubernetes 1.28.
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
            - {name: GSR_METRICS_HOST, value: 0.0.0.0}
          envFrom:
            - secretRef: {name: gsr, optional: true}
          ports:
            - {name: cluster, containerPort: 2101}
            - {name: metrics, containerPort: 9464}
          # /health also fails for what a restart cannot mend, such as Kafka being down. So it
          # decides readiness alone. The job exits by itself when it cannot go on.
          startupProbe:
            tcpSocket: {port: metrics}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 30
            periodSeconds: 60
            failureThreshold: 5
          readinessProbe:
            httpGet: {path: /health, port: metrics}
            timeoutSeconds: 10
            periodSeconds: 15
          resources:
            requests: {cpu: "1", memory: 1Gi}  # See Sizing in docs/performance.md.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: config, mountPath: /etc/gsr}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: gsr}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
