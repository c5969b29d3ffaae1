apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../kubernetes]
components: [../../components/tls, ../../components/client-ca]
images:
  - {name: bmdr, newName: bmdr}  # Your registry's.
