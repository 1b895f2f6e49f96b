# dualvol's pods accept traffic only from one another, and from the operator on the HTTP port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dualvol
spec:
  podSelector: &dualvol
    matchLabels: {app.kubernetes.io/name: dualvol}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *dualvol
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
      ports:
        - {port: 8787, protocol: TCP}
