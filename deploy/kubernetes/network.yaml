# Label a scheduler's pods with bmdr-client=true. This needs a network plugin that enforces it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bmdr
spec:
  podSelector:
    matchLabels: {app: bmdr}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {bmdr-client: "true"}
      ports: [{port: grpc}]
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
      ports: [{port: metrics}]
