#!/usr/bin/env bash
# Builds the image, starts it as its own user with no network, and stores and finds an item in it.
# With buildah, BUILD_FLAGS and RUN_FLAGS pass on options, and BUILDAH_ISOLATION and STORAGE_DRIVER
# apply as usual.
set -euo pipefail
cd "$(dirname "$0")/.."

image=spanseek-trial
read -ra build_flags <<<"${BUILD_FLAGS:-}"
read -ra run_flags <<<"${RUN_FLAGS:-}"

# It runs in the container, beside the server, which has the image's own settings.
trial='
import os, subprocess, sys, time
from spanseek_client import Client

assert os.getuid() == 10001, f"the container runs as user {os.getuid()}"
server = subprocess.Popen(["spanseek", "serve"])
deadline = time.monotonic() + 300
while subprocess.call([sys.executable, "-m", "spanseek.cli.health"], stderr=subprocess.DEVNULL):
    assert server.poll() is None and time.monotonic() < deadline, "the server did not start"
    time.sleep(1)
with Client() as db:
    db.collection().add(bases=[[1, 0, 0], [0, 1, 0]], ids=["x", "y"])
    assert db.collection().query(basis=[1, 9, 0]).hits[0].id == "y"
server.terminate()
assert server.wait(60) == 0 and os.path.isdir("/data/collections/default")
print("The image started as user 10001, stored two items, and found the nearer.")
'

if docker info >/dev/null 2>&1; then
    docker build "${build_flags[@]}" --file docker/Dockerfile --tag "$image" .
    docker run "${run_flags[@]}" --rm --network none --cap-drop ALL --entrypoint python "$image" -c "$trial"
elif command -v buildah >/dev/null; then
    buildah build "${build_flags[@]}" --format docker --file docker/Dockerfile --tag "$image" .
    container=$(buildah from --pull-never "$image")
    trap 'buildah rm "$container" >/dev/null' EXIT
    # Under chroot isolation buildah shares the network, so the namespace is made here.
    isolate=(unshare --net)
    [ "$(id -u)" = 0 ] || isolate=(buildah unshare "${isolate[@]}")
    "${isolate[@]}" sh -c 'ip link set lo up && exec "$@"' sh \
        buildah run "${run_flags[@]}" --network host "$container" -- python -c "$trial"
else
    echo "This needs a running Docker engine, or buildah." >&2
    exit 1
fi
