#!/usr/bin/env bash
# Builds the real Dockerfile with buildah, runs it on a read-only root, and sends it a request.
# It needs root, buildah and debootstrap, but no container engine and no image registry.
# Usage: container-check.sh PATH_TO_BMDR
set -euo pipefail
bmdr=$1
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs BUILDAH_FORMAT=docker

base=${BASE_IMAGE:-localhost/bmdr-base}
scratch=$(mktemp -d)
container=
cleanup() {
    jobs -p | xargs -r kill
    wait
    [ -z "$container" ] || buildah rm "$container" >/dev/null
    rm -rf "$scratch"
}
trap cleanup EXIT

if [ -z "${BASE_IMAGE:-}" ] && ! buildah inspect --type image "$base" >/dev/null 2>&1; then
    debootstrap --variant=minbase bookworm "$scratch/root" ${DEBIAN_MIRROR:-} >/dev/null
    container=$(buildah from scratch)
    buildah add -q "$container" "$scratch/root" / >/dev/null
    buildah commit -q --rm "$container" "$base" >/dev/null
    container=
fi

secrets=()
[ ! -f /etc/pip.conf ] || secrets+=(--secret id=pip_conf,src=/etc/pip.conf)
[ -z "${PIP_CERT:-}" ] || secrets+=(--secret "id=ca_bundle,src=$PIP_CERT")
buildah build --build-arg "BASE_IMAGE=$base" "${secrets[@]}" --tag localhost/bmdr .

container=$(buildah from localhost/bmdr)
root=$(buildah mount "$container")
buildah run "$container" -- sh -ec '
    [ "$(id -u)" != 0 ]
    if command -v cc gcc || python3 -c "import torch" 2>/dev/null; then exit 1; fi'

version=$(buildah inspect --type image --format \
    '{{index .Docker.Config.Labels "org.opencontainers.image.version"}}' localhost/bmdr)
[ "$(buildah run "$container" -- bmdr --version)" = "bmdr $version" ]
if buildah run "$container" -- python -m pip freeze --exclude bmdr | tr 'A-Z_' 'a-z-' |
    grep -vxFf constraints.txt; then echo "Those are not the pinned versions."; exit 1; fi

# buildah has no read-only switch, so each top-level folder is mounted over itself as read-only.
mkdir -m 1777 "$scratch/tmp"
openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=bmdr -addext subjectAltName=DNS:bmdr.svc \
    -keyout "$scratch/tmp/tls.key" -out "$scratch/tmp/tls.crt" 2>/dev/null
chmod 644 "$scratch/tmp/tls.key"
port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
options=(--volume "$scratch/tmp:/tmp" --env BMDR_LISTEN=unix:/tmp/bmdr.sock
    --env "BMDR_METRICS_LISTEN=127.0.0.1:$port"
    --env BMDR_TLS_CERT=/tmp/tls.crt --env BMDR_TLS_KEY=/tmp/tls.key)
reach=(--server "unix:$scratch/tmp/bmdr.sock" --tls-ca "$scratch/tmp/tls.crt" --tls-server-name bmdr.svc)
for folder in home opt root srv usr var; do options+=(--volume "$root/$folder:/$folder:ro"); done
buildah run "${options[@]}" "$container" -- sh -c '! touch /var/tmp/probe 2>/dev/null'
buildah run "${options[@]}" "$container" -- sh -c 'echo $$ >/tmp/pid; PYTHONVERBOSE=1 exec bmdr serve 2>/tmp/log' &
server=$!
"$bmdr" health --wait 180 "${reach[@]}"
"$bmdr" predict cli/bmdr_cli/example_uma.npy --modulation 16qam "${reach[@]}"
awk -v hz="$(getconf CLK_TCK)" '{ print "Its first answer took", ($14 + $15) / hz, "s of CPU." }' \
    "/proc/$(cat "$scratch/tmp/pid")/stat"
buildah run "${options[@]}" "$container" -- healthcheck
if grep '^# code object from /.*\.py$' "$scratch/tmp/log"; then echo "It compiled those."; exit 1; fi
[ -z "$(find "$scratch/tmp" -name '*.kernel')" ] || { echo "It compiled kernels."; exit 1; }
kill -TERM "$(cat "$scratch/tmp/pid")"
wait "$server"
echo "The image built, answered over TLS with its own kernels and bytecode as a non-root user on a read-only root, and exited 0 on SIGTERM."
