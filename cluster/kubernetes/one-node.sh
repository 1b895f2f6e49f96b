#!/usr/bin/env bash
# A real Kubernetes with the dask operator and an S3 server, for tests. It has a network of its own,
# with no route out, and changes no setting of the machine. Needs root, Debian, cgroup v1, micromamba.
#
#   one-node.sh install | start FOLDER | enter FOLDER COMMAND... | stop FOLDER | run COMMAND...
#
# `install` gets the programs and builds the images. `enter` runs a command on the node's network,
# with kubectl, KUBECONFIG and the AWS_* variables set. `run` starts a node, enters it and stops it.
# PYTHON names an interpreter that has dask-kubernetes; the images get its minor version.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
export PYTHON=${PYTHON:-$here/../../.venv/bin/python}
export CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/dualvol-tests/kubernetes
export PATH=$CACHE/programs/bin:$PATH
export CONTROLLERS="cpu cpuacct cpuset memory devices freezer blkio pids name=systemd"

install() {
    local packages=(containerd runc containernetworking-plugins iptables iproute2 mmdebstrap buildah)
    if ! dpkg --status "${packages[@]}" >/dev/null 2>&1; then
        apt-get update -qq
        # Runlevel 1 keeps the packages from starting their own daemons.
        RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${packages[@]}"
    fi
    if [[ ! -x $CACHE/programs/bin/minio ]]; then
        micromamba create --quiet --yes --prefix "$CACHE/programs" --channel conda-forge \
            kubernetes-server=1.34 kubernetes-client=1.34 kubernetes-helm etcd coredns minio-server
    fi
    "$here/one-node/images.sh"
}

# The node's cgroups are children of the caller's, so its limits still hold.
make_cgroups() {
    local controller parent child
    for controller in $CONTROLLERS; do
        parent=$(sed -En "s/^[0-9]+:([^:]*,)?$controller(,[^:]*)?://p" /proc/self/cgroup)
        if [[ -z $parent ]]; then
            echo "this machine has no cgroup v1 controller $controller" >&2
            exit 1
        fi
        parent=/sys/fs/cgroup/${controller#name=}${parent%/}
        child=$parent/dualvol-node-$$
        mkdir -p "$child"
        echo "$child" >>"$folder/cgroups"
        if [[ $controller == cpuset ]]; then
            cat "$parent/cpuset.cpus" >"$child/cpuset.cpus"
            cat "$parent/cpuset.mems" >"$child/cpuset.mems"
        fi
    done
}

start() {
    if [[ -n $(ls -A "$folder" 2>/dev/null) ]]; then
        echo "$folder is not empty" >&2
        exit 2
    fi
    mkdir -p "$folder"
    make_cgroups
    (
        while read -r cgroup; do echo $BASHPID >"$cgroup/cgroup.procs"; done <"$folder/cgroups"
        exec setsid unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child \
            --mount-proc "$here/one-node/node.sh" "$folder"
    ) </dev/null >"$folder/node.out" 2>&1 &
    echo $! >"$folder/pid"
    until [[ -e $folder/ready ]]; do
        if ! kill -0 $! 2>/dev/null; then
            tail "$folder"/*.out >&2
            stop
            exit 1
        fi
        sleep 0.5
    done
}

# The command keeps the machine's files. Any proxy, and the user's own cluster and keys, are left out.
enter() {
    local first
    first=$(pgrep --parent "$(cat "$folder/pid")")
    # shellcheck disable=SC2046
    nsenter --target "$first" --net env -i HOME="$HOME" PATH="$PATH" LANG=C.UTF-8 CI="${CI:-}" \
        XDG_CACHE_HOME="${XDG_CACHE_HOME:-}" $(cat "$folder/environment") "$@"
}

# Ending the node's first process ends all the others, and its mounts and network with them.
stop() {
    local cgroup
    kill -KILL "$(cat "$folder/pid")" 2>/dev/null || true
    while read -r cgroup; do
        for _ in {1..100}; do
            [[ -d $cgroup ]] || break
            find "$cgroup" -depth -type d -delete 2>/dev/null || sleep 0.2
        done
    done <"$folder/cgroups"
}

run() {
    folder=$(mktemp -d -t dualvol-node-XXXXXX)
    trap 'stop; rm -rf "$folder"' EXIT
    trap 'exit 1' HUP INT TERM
    start
    enter "$@"
}

case ${1:-} in
install) install ;;
run) "$@" ;;
start | enter | stop)
    folder=$(realpath -m "${2:?a folder}")
    "$1" "${@:3}"
    ;;
*) sed -n '2,9s/^# \?//p' "$0" >&2 && exit 2 ;;
esac
