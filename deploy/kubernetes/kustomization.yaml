# Tollgate in one pod with the API that it guards. See docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - service.yaml
  - network-policy.yaml
  - disruption-budget.yaml

# Each name gets a hash of its files, so a change starts a rollout. A file with a mistake stops the new pod from
# starting, and the old pods go on serving.
configMapGenerator:
  - name: tollgate-config
    files: [tollgate.yaml]
  - name: tollgate-policies
    files: [policies/payments.yaml]

images:
  - name: tollgate
    newName: registry.example.com/tollgate
    newTag: 0.1.0
