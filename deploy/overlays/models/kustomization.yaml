apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../kubernetes]
components: [../../components/models]
images:
  - {name: bmdr, newName: bmdr}  # Your registry's.
