# Headless: the name resolves to every ready pod, and Client("bmdr:50051") rotates over them.
apiVersion: v1
kind: Service
metadata:
  name: bmdr
spec:
  clusterIP: None
  selector: {app: bmdr}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
