# A registry on a volume that all replicas share. Fill it through the pod bmdr-upload.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [claim.yaml, upload.yaml]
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
                  - {name: BMDR_MODELS, value: /models}
                volumeMounts:
                  - {name: models, mountPath: /models, readOnly: true}
            volumes:
              - name: models
                persistentVolumeClaim: {claimName: bmdr-models, readOnly: true}
