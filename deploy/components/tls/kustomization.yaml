# From the Secret bmdr-tls, which is mounted whole: a subPath would never be renewed.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: bmdr
      spec:
        template:
          spec:
            containers:
              - name: bmdr
                env:
                  - {name: BMDR_TLS_CERT, value: /etc/bmdr/tls/tls.crt}
                  - {name: BMDR_TLS_KEY, value: /etc/bmdr/tls/tls.key}
                volumeMounts:
                  - {name: tls, mountPath: /etc/bmdr/tls, readOnly: true}
            volumes:
              - name: tls
                secret: {secretName: bmdr-tls}
