# With the component tls. The authorities are in the ConfigMap bmdr-client-ca.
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
                  - {name: BMDR_TLS_CLIENT_CA, value: /etc/bmdr/client-ca/ca.crt}
                volumeMounts:
                  - {name: client-ca, mountPath: /etc/bmdr/client-ca, readOnly: true}
            volumes:
              - name: client-ca
                configMap: {name: bmdr-client-ca}
