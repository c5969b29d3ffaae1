apiVersion: apps/v1
kind: Deployment
metadata:
  name: bmdr
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels: {app: bmdr}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: bmdr}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # Or a Service named bmdr would fill the environment with BMDR_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: bmdr
          image: bmdr:0.4.0
          env:
            - {name: BMDR_DRAIN_DELAY_SECONDS, value: "10"}
            # A plain gRPC client looks up the Service again only when a connection ends.
            - {name: BMDR_MAX_CONNECTION_SECONDS, value: "20"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 2
          livenessProbe:
            grpc: {port: 50051, service: liveness}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kernels, mountPath: /tmp}
      volumes:
        - name: kernels
          emptyDir: {sizeLimit: 64Mi}
