# Sizes the cluster of daskcluster.yaml to its work.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dualvol
spec:
  cluster: dualvol
  minimum: 1
  maximum: 32
