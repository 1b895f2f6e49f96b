# The shared volume for problems and stores. Its storage class must allow many writers.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dualvol-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
