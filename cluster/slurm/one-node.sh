#!/usr/bin/env bash
# A real SLURM with this machine as its one node, on loopback, for tests. Needs root and Debian.
#
#   one-node.sh install | start FOLDER | stop FOLDER
#
# After `start`, SLURM's commands work with SLURM_CONF=FOLDER/slurm.conf.
set -euo pipefail

install() {
    if ! command -v slurmctld slurmd sbatch munged | wc -l | grep -qx 4; then
        apt-get update -qq
        # Runlevel 1 keeps the packages from starting their own daemons.
        RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends slurmctld slurmd slurm-client munge
    fi
}

free_port() {
    python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

launch() {
    setsid "$@" </dev/null >"$folder/$1.out" 2>&1 &
    echo $! >>"$folder/pids"
}

start() {
    mkdir -p "$folder"/{state,spool}
    (umask 077 && head -c 1024 /dev/urandom >"$folder/munge.key")
    cat >"$SLURM_CONF" <<CONF
ClusterName=dualvol
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
ReturnToService=2
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES State=UP
PartitionName=closed Nodes=localhost State=DOWN
CONF
    launch munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munged.pid" --seed-file="$folder/munge.seed"
    for _ in {1..50}; do [[ -S $folder/munge.socket ]] || sleep 0.1; done
    launch slurmctld -D
    launch slurmd -D -N localhost
    for _ in {1..60}; do
        [[ $(sinfo -h -p test -o %T 2>/dev/null) == idle ]] && return
        sleep 0.5
    done
    tail "$folder"/*.out >&2
    stop
    exit 1
}

stop() {
    timeout 10 scancel --user root 2>/dev/null || true
    for _ in {1..30}; do [[ -z $(timeout 5 squeue -h 2>/dev/null) ]] && break || sleep 0.5; done
    tac "$folder/pids" | xargs -r kill 2>/dev/null || true
    rm -f "$folder/pids"
}

case ${1:-} in
install) install ;;
start | stop)
    folder=$(realpath -m "${2:?a folder}")
    export SLURM_CONF=$folder/slurm.conf
    "$1"
    ;;
*) sed -n '2,6s/^# \?//p' "$0" >&2 && exit 2 ;;
esac
