apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bmdr-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1Gi}
