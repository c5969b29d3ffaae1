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
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: bmdr}
          matchLabelKeys: [pod-template-hash]
      affinity:
        # Unlike a second constraint, this does no harm on nodes that have no zone.
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 50
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app: bmdr}
      containers:
        - name: bmdr
          image: bmdr:0.5.0
          env:
            - {name: BMDR_DRAIN_DELAY_SECONDS, value: "10"}
            # A plain gRPC client looks up the Service again only when a connection ends.
            - {name: BMDR_MAX_CONNECTION_SECONDS, value: "20"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          # Over plain HTTP, which works whether or not TLS is on.
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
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
