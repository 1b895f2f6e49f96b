# The shared volume for stores and compiled kernels. Its storage class must allow many writers.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dualvol-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
