# All that `dualvol price --cluster` and `dualvol submit` need in their namespace. Bind it to users.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dualvol
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters, daskautoscalers]
    verbs: [create]
  - {apiGroups: [kubernetes.dask.org], resources: [daskworkergroups], verbs: [delete]}
  - {apiGroups: [batch], resources: [jobs], verbs: [create, list, patch, delete]}
  - {apiGroups: [""], resources: [secrets], verbs: [create]}
  - {apiGroups: [""], resources: [pods, pods/log, services, events], verbs: [get, list]}
  - {apiGroups: [""], resources: [pods/portforward], verbs: [get, create]}
  - {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [list]}
