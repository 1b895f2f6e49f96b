#!/usr/bin/env bash
# Runs daskjob.yaml, prints the runner's output, and fails if the run does.
#
# A run that is under way is followed. One that has ended is replaced, which continues its store.
set -euo pipefail
manifest=$(dirname "$0")/daskjob.yaml
pod=dualvol-job-runner

phase() {
    kubectl get pod "$pod" --ignore-not-found --output 'jsonpath={.status.phase}'
}

# Waits while the pod's phase matches the pattern. With no pod the phase is empty.
wait_while() {
    local deadline=$((SECONDS + 3600))
    while now=$(phase) || exit; [[ $now =~ ^($1)$ ]]; do
        if ((SECONDS > deadline)); then
            echo "$pod is still ${now:-missing} after an hour; is the operator running?" >&2
            exit 1
        fi
        sleep 1
    done
}

now=$(phase)
if [[ $now != Pending && $now != Running ]]; then
    kubectl delete --filename "$manifest" --ignore-not-found --cascade=foreground >&2
    wait_while '.+'
    kubectl create --filename "$manifest" >&2
fi
wait_while '(Pending)?'
kubectl logs --follow "$pod"
wait_while Running
[[ $now == Succeeded ]]
