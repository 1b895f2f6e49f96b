# One run on a cluster of its own. Start or continue it with run-job.sh: the operator acts only when
# a DaskJob is created, so applying this file again does nothing.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dualvol-job
spec:
  job:
    spec:
      restartPolicy: Never  # the default would retry bad input for ever
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
      volumes: &volumes
        - {name: tls, secret: {secretName: dualvol-tls}}
        - {name: tmp, emptyDir: {}}
        # For S3, drop this volume and its mount, and create the secret dualvol-s3.
        - {name: data, persistentVolumeClaim: {claimName: dualvol-data}}
      containers:
        - name: client
          image: dualvol
          args:
            - dualvol
            - price
            - /data/problem.toml
            - --json
            - --store=/data/run.zarr
            - --scheduler=tls://dualvol-job-scheduler:8786
            - --tls=/tls
            - --wait=3600  # this pod starts before the scheduler's, whose image may be slow to come
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            - {name: data, mountPath: /data}
          envFrom: &s3
            - secretRef: {name: dualvol-s3, optional: true}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: worker
              image: dualvol
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --host=$(POD_IP)
                - --nthreads=1
                - --memory-limit=0
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
                - --protocol=tls
                - --tls-ca-file=/tls/ca.crt
                - --tls-cert=/tls/tls.crt
                - --tls-key=/tls/tls.key
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
                # The operator would set a tcp:// address.
                - {name: DASK_SCHEDULER_ADDRESS, value: "tls://dualvol-job-scheduler:8786"}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: *container-security
              volumeMounts: *mounts
              envFrom: *s3
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: scheduler
              image: dualvol
              args:
                - dask
                - scheduler
                - --host=$(LISTEN)
                - --port=8786
                - --dashboard-address=$(LISTEN):8787
                - --protocol=tls
                - --tls-ca-file=/tls/ca.crt
                - --tls-cert=/tls/tls.crt
                - --tls-key=/tls/tls.key
              env:
                # Port forwarding arrives on the pod's loopback, and workers on its own address.
                - {name: LISTEN, value: 0.0.0.0}
                - {name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "25"}
                # The operator scales through this API, as it has no certificate.
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: >-
                    ["distributed.http.scheduler.api", "distributed.http.scheduler.info",
                    "distributed.http.health", "distributed.http.statics"]
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 2
              securityContext: *container-security
              volumeMounts: *mounts
              envFrom: *s3
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dualvol-job
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
