apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bmdr
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app: bmdr}
