apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: bmdr
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: bmdr}
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
