#!/usr/bin/env bash
# Scheduler, workers and client inside one allocation, over mutual TLS:
#
#   sbatch --ntasks=64 --time=2:00:00 dualvol.sbatch PROBLEM.toml STORE [more price options]
#
# Submit from a shared folder, with dualvol's environment active. If the time runs out, submit the
# same line again. DUALVOL_INTERFACE names the network to use; by default it is the hostname's.
#SBATCH --job-name=dualvol
#SBATCH --cpus-per-task=1
#SBATCH --signal=B:TERM@30
set -euo pipefail
problem=${1:?a problem file} store=${2:?a store}
shift 2

private=$(mktemp -d "$PWD/.dualvol-XXXXXX")
finish() {
    # shellcheck disable=SC2046
    kill $(jobs -p) 2>/dev/null || true
    wait
    rm -rf "$private"
}
trap finish EXIT
trap 'exit 1' TERM INT

dualvol certificates "$private"
common=(--tls-ca-file "$private/ca.crt" --tls-cert "$private/tls.crt" --tls-key "$private/tls.key"
    --protocol tls --scheduler-file "$private/scheduler.json" --dashboard-address 127.0.0.1:0)
if [[ -n ${DUALVOL_INTERFACE:-} ]]; then
    network=(--interface "$DUALVOL_INTERFACE")
    host=$(python -c 'import sys, distributed.utils as u; print(u.get_ip_interface(sys.argv[1]))' \
        "$DUALVOL_INTERFACE")
else
    network=() host=$(hostname)
fi
export DASK_LOGGING__DISTRIBUTED=error DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=25

dask scheduler "${common[@]}" --host "$host" --port 0 &
scheduler=$!
until grep -q '"address"' "$private/scheduler.json" 2>/dev/null; do
    kill -0 "$scheduler"
    sleep 0.2
done
address=$(grep -m1 -o 'tls://[^"]*' "$private/scheduler.json")

srun --kill-on-bad-exit=0 dask worker "${common[@]}" "${network[@]}" \
    --no-dashboard --nthreads 1 --memory-limit 0 &
dualvol price "$problem" --store "$store" --scheduler "$address" --tls "$private" "$@" &
wait $!
