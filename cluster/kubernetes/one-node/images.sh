#!/usr/bin/env bash
# Builds cluster/Dockerfile and the operator's image into $CACHE/images, and pulls none. A minimal
# Debian with conda-forge's Python stands in for python:slim. Layers are kept for the next build.
set -euo pipefail
project=$(realpath "$(dirname "$0")/../../..")
version=$("$PYTHON" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

buildah() {
    command buildah --root "$CACHE/layers" --runroot "$CACHE/building" --storage-driver overlay "$@"
}

build() {
    buildah build --quiet --layers --isolation chroot --pull-never "$@" >/dev/null
}

make_base() {
    local container root=$CACHE/root
    rm -rf "$root"
    mmdebstrap --quiet --variant=essential --include=passwd,libstdc++6 bookworm "$root"
    rm -r "$root/usr/local"
    micromamba create --quiet --yes --prefix "$root/usr/local" --relocate-prefix /usr/local \
        --channel conda-forge "python=$version" pip
    # pip trusts what this machine trusts.
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/"
    printf '[global]\ncert = /etc/ca-certificates.crt\nroot-user-action = ignore\n' >"$root/etc/pip.conf"
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$root" /
    # With this command it also serves as the pods' pause image.
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin --cmd "sleep infinity" "$container"
    buildah commit --quiet --rm "$container" "$base" >/dev/null
    rm -r "$root"
}

save() {
    buildah push --quiet "$1:test" "docker-archive:$CACHE/images/$1.tar:localhost/$1:test"
}

# A base made by another version of this script is not reused.
base=localhost/base:$version-$(sha256sum "$0" | cut -c 1-8)
buildah inspect --type image "$base" >/dev/null 2>&1 || make_base
rm -rf "$CACHE/images"
mkdir "$CACHE/images"
(
    buildah tag "$base" pause:test
    save pause
    build --from "$base" --file "$(dirname "$0")/operator.Dockerfile" --tag operator:test "$project"
    save operator
) &
build --from "$base" --file "$project/cluster/Dockerfile" --tag dualvol:test "$project"
save dualvol
wait $!
buildah rmi --prune >/dev/null
