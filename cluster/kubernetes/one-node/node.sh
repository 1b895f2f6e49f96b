#!/usr/bin/env bash
# The first process in the node's namespaces, which one-node.sh makes. Every mount, address and
# kernel setting below belongs to those namespaces, and ends with this process.
set -euo pipefail
if [[ $$ != 1 ]]; then
    echo "start it with one-node.sh" >&2
    exit 2
fi
cd "$1"
NODE=10.244.0.1
SERVICES=10.96.0.0/24
token=$(openssl rand -hex 16)
export KUBECONFIG=$PWD/kubeconfig HOME=$PWD
unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY

launch() {
    { "$@" >"$1.out" 2>&1 || echo "$1 has ended" >>ended.out; } &
}

eventually() {
    local deadline=$((SECONDS + 300))
    until "$@" >waiting.out 2>&1; do
        [[ $SECONDS -lt $deadline && ! -e ended.out ]] || exit 1
        sleep 0.5
    done
}

# Hides a file of the machine behind one with this text.
cover() {
    echo "$2" >"private/${1//\//_}"
    mount --bind "private/${1//\//_}" "$1"
}

make_mounts() {
    local path controllers
    mkdir private
    for path in /run /var/lib /var/log; do
        mount -t tmpfs tmpfs "$path"
    done
    cover /etc/hosts "127.0.0.1 localhost"$'\n'"$NODE node"
    cover /etc/resolv.conf "nameserver $NODE"
    mount -t sysfs sysfs /sys
    mount -t tmpfs tmpfs /sys/fs/cgroup
    for path in $CONTROLLERS; do
        controllers=$(sed -En "s/^[0-9]+:(([^:]*,)?$path(,[^:]*)?):.*/\1/p" /proc/self/cgroup)
        mkdir "/sys/fs/cgroup/${path#name=}"
        mount -t cgroup -o "$controllers" cgroup "/sys/fs/cgroup/${path#name=}"
    done
    # kubelet insists on these values, which are the whole machine's. It gets copies.
    cover /proc/sys/vm/overcommit_memory 1
    cover /proc/sys/kernel/panic 10
    cover /proc/sys/kernel/panic_on_oops 1
    mount --make-rshared /
}

make_network() {
    hostname node
    ip link set lo up
    ip link add pods address 02:00:00:00:00:01 type bridge
    ip address add $NODE/24 dev pods
    ip link set pods up
    ip route add $SERVICES dev pods
    echo 1 >/proc/sys/net/ipv4/ip_forward
    echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
    mkdir cni
    cat >cni/pods.conflist <<JSON
{"cniVersion": "0.4.0", "name": "pods", "plugins": [{
    "type": "bridge", "bridge": "pods", "hairpinMode": true,
    "ipam": {"type": "host-local", "subnet": "10.244.0.0/24", "gateway": "$NODE",
             "routes": [{"dst": "$SERVICES", "gw": "$NODE"}]}}]}
JSON
}

make_credentials() {
    local new=(req -x509 -newkey rsa:2048 -nodes -days 2)
    openssl "${new[@]}" -subj /CN=authority -keyout ca.key -out ca.crt \
        -addext keyUsage=critical,keyCertSign
    openssl "${new[@]}" -subj /CN=node -keyout api.key -out api.crt -CA ca.crt -CAkey ca.key \
        -addext basicConstraints=CA:FALSE \
        -addext "subjectAltName=IP:$NODE,IP:10.96.0.1,DNS:kubernetes.default.svc"
    echo "$token,admin,admin,system:masters" >tokens.csv
    kubectl config set-cluster node --server "https://$NODE:6443" --certificate-authority ca.crt \
        --embed-certs
    kubectl config set-credentials admin --token "$token"
    kubectl config set-context one-node --cluster node --user admin --namespace default
    kubectl config use-context one-node
}

# The feature that is turned off needs a later etcd than conda-forge has.
start_control_plane() {
    launch etcd --data-dir etcd --unsafe-no-fsync
    launch kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir api \
        --bind-address $NODE --advertise-address $NODE --service-cluster-ip-range $SERVICES \
        --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens.csv \
        --feature-gates SizeBasedListCostEstimate=false \
        --authorization-mode RBAC --kubelet-preferred-address-types InternalIP \
        --service-account-issuer https://kubernetes.default.svc \
        --service-account-key-file api.key --service-account-signing-key-file api.key
    eventually kubectl get --raw /readyz
    launch kube-controller-manager --kubeconfig kubeconfig --leader-elect=false --secure-port 0 \
        --service-account-private-key-file api.key --root-ca-file ca.crt \
        --flex-volume-plugin-dir "$PWD/plugins"
    launch kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
}

start_containerd() {
    cat >containerd.toml <<TOML
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]  # it would make a folder in /opt
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:test"
restrict_oom_score_adj = true
disable_apparmor = true
cni = {bin_dir = "/usr/lib/cni", conf_dir = "$PWD/cni"}
TOML
    launch containerd --config containerd.toml
    eventually ctr version
    for image in "$CACHE"/images/*.tar; do
        ctr --namespace k8s.io images import "$image"
    done
}

start_kubelet() {
    cat >kubelet.yaml <<YAML
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: $NODE
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupDriver: cgroupfs
clusterDNS: [$NODE]
clusterDomain: cluster.local
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
evictionHard: {memory.available: 100Mi}
failSwapOn: false
imageGCHighThresholdPercent: 100
oomScoreAdj: 0
protectKernelDefaults: true
volumePluginDir: $PWD/plugins
YAML
    launch kubelet --config kubelet.yaml --kubeconfig kubeconfig --node-ip $NODE
    # With these zeros it leaves the machine's table of connections alone.
    launch kube-proxy --kubeconfig kubeconfig --oom-score-adj 0 --conntrack-max-per-core 0 \
        --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
    cat >Corefile <<CONF
. {
    bind $NODE
    kubernetes cluster.local {
        kubeconfig $KUBECONFIG
    }
}
CONF
    launch coredns -conf Corefile
    eventually kubectl wait node/node --for condition=Ready
}

start_s3() {
    cat >environment <<VARIABLES
KUBECONFIG=$KUBECONFIG
ONE_NODE=$PWD
AWS_ENDPOINT_URL=http://$NODE:9000
AWS_ACCESS_KEY_ID=one-node
AWS_SECRET_ACCESS_KEY=$token
AWS_EC2_METADATA_DISABLED=true
VARIABLES
    mkdir -p s3/runs  # a bucket
    MINIO_ROOT_USER=one-node MINIO_ROOT_PASSWORD=$token MINIO_UPDATE=off MINIO_CALLHOME_ENABLE=off \
        MINIO_BROWSER=off launch minio server s3 --address $NODE:9000
}

start_operator() {
    local chart
    chart=$("$PYTHON" -c 'import importlib.util as u; print(u.find_spec("dask_kubernetes").origin)')
    chart=$(dirname "$chart")/operator/deployment/helm/dask-kubernetes-operator
    helm install dask "$chart" --namespace dask-operator --create-namespace \
        --set image.name=localhost/operator,image.tag=test,livenessProbe.timeoutSeconds=60
    eventually operator_is_up
}

operator_is_up() {
    kubectl logs --namespace dask-operator deployment/dask-dask-kubernetes-operator |
        grep "authentication has finished"
}

make_mounts
make_network
make_credentials
start_containerd &
importing=$!
start_control_plane
start_s3
wait $importing
start_kubelet
start_operator
touch ready
exec sleep infinity
