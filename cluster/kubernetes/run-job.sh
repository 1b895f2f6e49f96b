#!/usr/bin/env bash
# `dualvol submit` with the cluster file beside this script. Its standard output is the JSON alone.
#
#   run-job.sh PROBLEM.toml [OPTION...]   a local problem, into /data/run.zarr unless --store is given
#   run-job.sh                            the problem at /data/problem.toml on the volume
set -euo pipefail
(($#)) || set -- /data/problem.toml --on-volume
exec dualvol submit --json --cluster "$(dirname "$0")/cluster.toml" --store /data/run.zarr "$@"
