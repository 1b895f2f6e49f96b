# A standing cluster, and the template for `dualvol price --cluster` and `dualvol submit`.
# A submitted job's runner is a copy of the scheduler's pod.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: dualvol
  labels: {app.kubernetes.io/name: dualvol}  # for network-policy.yaml
spec:
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 5  # a task that is cut short is done again
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch  # or each pod would first visit every stored file
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - {name: tls, secret: {secretName: dualvol-tls}}
        - {name: tmp, emptyDir: {}}
        # Stores and compiled kernels. With S3 it may be an emptyDir, and then each pod compiles.
        - {name: data, persistentVolumeClaim: {claimName: dualvol-data}}
      containers:
        - name: worker
          image: dualvol
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --host=$(POD_IP)
            - --nthreads=1
            - --no-nanny  # it would restart a worker killed for memory, and hide the cause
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
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://dualvol-scheduler:8786"}
            - &kernels {name: NUMBA_CACHE_DIR, value: /data/.kernels}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          terminationMessagePolicy: FallbackToLogsOnError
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
            - *kernels
            # The operator scales through this API, as it has no certificate.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.scheduler.api", "distributed.http.scheduler.info",
                "distributed.http.scheduler.prometheus", "distributed.http.health",
                "distributed.http.statics"]
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 2
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext: *container-security
          volumeMounts: *mounts
          envFrom: *s3
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: dualvol
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
