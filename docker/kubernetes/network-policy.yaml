# The cluster's port speaks unauthenticated pickle, so only the job's own pods may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gsr-job
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: gsr-job}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: gsr-job}
      ports:
        - port: 2101
    - ports:
        - port: 9464
