# kubectl apply -k docker/kubernetes, once gsr.toml and the image's name are yours.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [job.yaml, alert.yaml, network-policy.yaml]
images:
  - name: gsr-stream
    newName: gsr-stream
    newTag: 0.1.0
configMapGenerator:
  - name: gsr
    files: [gsr.toml]
