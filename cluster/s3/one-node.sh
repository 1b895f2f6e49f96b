#!/usr/bin/env bash
# A real S3 server, MinIO, on loopback, for tests. Installing it needs micromamba.
#
#   one-node.sh install | path | serve FOLDER PORT CONSOLE_PORT
#
# `path` prints where the program is. `serve` runs it in the foreground, with the keys in
# MINIO_ROOT_USER and MINIO_ROOT_PASSWORD.
set -euo pipefail

prefix=${XDG_CACHE_HOME:-$HOME/.cache}/dualvol-tests/minio

path() {
    PATH=$PATH:$prefix/bin command -v minio
}

install() {
    path >/dev/null && return
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge \
        minio-server
}

serve() {
    local folder=${1:?a folder} port=${2:?a port} console=${3:?a port for the console}
    : "${MINIO_ROOT_USER:?}" "${MINIO_ROOT_PASSWORD:?}"
    export MINIO_UPDATE=off MINIO_CALLHOME_ENABLE=off MINIO_BROWSER=off
    exec "$(path)" server --quiet --certs-dir "$folder/certs" \
        --address "127.0.0.1:$port" --console-address "127.0.0.1:$console" "$folder/data"
}

case ${1:-} in
install | path | serve) "$@" ;;
*) sed -n '2,7s/^# \?//p' "$0" >&2 && exit 2 ;;
esac
