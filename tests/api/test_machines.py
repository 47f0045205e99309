"""A server under what real machines do to it: signals, missing folders, full disks and quotas."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

import spanseek
from benchmarks.server import Server
from spanseek.native.cores import quota
from spanseek_client import Client, DiskFullError
from tests.api.kills import await_workers
from tests.api.test_workers import begin_upload, call, connections

ITEM = {"items": [{"id": "z", "basis": [0, 0, 1]}]}

pytestmark = pytest.mark.slow


def in_own_mounts(script):
    """What starts a server after a script has changed the mounts that it sees."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("this needs a mount namespace")
    return ["unshare", "-rm", "sh", "-c", f'{script} && exec "$@"', "sh"]


def statuses(server, *request):
    """From each worker."""
    with ExitStack() as stack:
        return {call(each, *request)[0] for each in connections(server, 4, stack)}


@pytest.mark.parametrize("workers", ["1", "2"])
@pytest.mark.parametrize(
    ("start", "ignored", "last"),
    [
        ("nohup", "HUP USR1 USR2 WINCH PIPE", "TERM"),
        ("env --default-signal", "", "HUP"),
        ("env --default-signal", "", "INT"),
        ("env --default-signal", "", "QUIT"),
    ],
)
def test_a_signal_to_the_whole_group_cuts_no_request(tmp_path, workers, start, ignored, last):
    if sys.platform != "linux":
        pytest.skip("this needs GNU's setsid and env")
    prefix = ["setsid", *start.split()]
    with Server(tmp_path, "--workers", workers, prefix=prefix) as server, ExitStack() as stack:
        for name in ignored.split():
            os.killpg(server.process.pid, signal.Signals[f"SIG{name}"])
        time.sleep(0.3)
        opened = connections(server, 4, stack)
        rests = [begin_upload(each, str(at)) for at, each in enumerate(opened)]
        time.sleep(0.1)
        os.killpg(server.process.pid, signal.Signals[f"SIG{last}"])
        time.sleep(0.5)
        for each, rest in zip(opened, rests, strict=True):
            each.send(rest)
            assert each.getresponse().status == 200
        assert server.process.wait(30) == 0
        assert not re.search("WARNING|ERROR", server.log), server.log


def test_workers_need_only_the_data_folder(tmp_path):
    (data := tmp_path / "data").mkdir()
    places = "/tmp /var/tmp " + str(tmp_path)
    prefix = in_own_mounts(
        f"mount --bind {data} {data} && for each in {places}; do mount --rbind $each $each && "
        "mount -o remount,bind,ro $each || exit; done && cd /tmp"
    )
    upload = b'{"files": [{"path": "a.csv", "size": 12}], "options": {}, "settings": {}}\n'
    for count in (1, 2):  # the second is a restart
        with Server(data, "--workers", "2", prefix=prefix) as server, Client(server.url) as db:
            assert statuses(server, "POST", "/subspaces", ITEM) == {200}
            os.kill(writer := await_workers(server, 2)[0], signal.SIGKILL)
            await_workers(server, 2, without=writer)
            db.collection().add(bases=[[1, 0, 0]], ids=[count])
            assert db.collection().count() == 1 + count
            reply = httpx.post(
                f"{server.url}/console/default/plan",
                content=upload + b"1,2,3\n4,5,7\n",
                headers={"content-type": "application/octet-stream"},
                trust_env=False,
            )
            assert reply.status_code == 200, reply.text


def test_a_long_temporary_folder_may_be_swept_away(tmp_path):
    (temporary := tmp_path / ("x" * 120)).mkdir()
    environment = {"TMPDIR": str(temporary)}
    with Server(tmp_path / "data", "--workers", "2", environment=environment) as server:
        shutil.rmtree(temporary)
        assert statuses(server, "POST", "/subspaces", ITEM) == {200}


def test_readiness_fails_while_the_writer_is_frozen_or_its_folder_is_gone(tmp_path):
    with Server(tmp_path / "data", "--workers", "2") as server:
        assert statuses(server, "GET", "/readyz") == {200}
        writer = psutil.Process(await_workers(server, 2)[0])
        writer.suspend()
        try:
            assert httpx.get(f"{server.url}/readyz", trust_env=False, timeout=30).status_code == 503
        finally:
            writer.resume()
        shutil.rmtree(tmp_path / "data")
        assert statuses(server, "GET", "/readyz") == {503}


def test_a_worker_that_cannot_start_stops_the_server_with_the_cause(tmp_path):
    with Server(tmp_path, "--workers", "2") as server:
        (tmp_path / "spanseek.json").write_text("garbled")
        os.kill(await_workers(server, 2)[0], signal.SIGKILL)
        assert server.process.wait(30) == 1
        assert "does not hold a format version" in server.log
        assert "Traceback" not in server.log


@pytest.mark.parametrize("workers", ["1", "2"])
def test_after_a_restart_on_a_full_disk_reads_go_on_and_writes_return_with_room(tmp_path, workers):
    (disk := tmp_path / "disk").mkdir()
    with spanseek.open(tmp_path / "data") as db:
        db.collection().add(bases=[[1, 0, 0], [0, 1, 0]], ids=["x", "y"])
    prefix = in_own_mounts(
        f"mount -t tmpfs -o size=4m tmpfs {disk} && cp -r {tmp_path}/data {disk} && "
        f"! cat /dev/zero >{disk}/filler"
    )
    with Server(disk / "data", "--workers", workers, prefix=prefix) as server:
        assert statuses(server, "POST", "/query", {"basis": [1, 9, 0]}) == {200}
        assert statuses(server, "GET", "/readyz") == {503}
        with Client(server.url, retries=0) as db:
            assert db.collection().info().count == 2
            with pytest.raises(DiskFullError):
                db.collection().add(bases=[[0, 0, 1]])
            Path(f"/proc/{server.process.pid}/root{disk}/filler").unlink()
            assert statuses(server, "POST", "/subspaces", ITEM) == {200}
            assert statuses(server, "GET", "/readyz") == {200}
            assert db.collection().query(basis=[0, 1, 9]).hits[0].id == "z"


def test_a_forwarded_read_stops_when_its_client_leaves(tmp_path, random):
    flags = "--workers", "2", "--max-work", str(10**15)
    with Server(tmp_path, *flags) as server, Client(server.url) as db, ExitStack() as stack:
        db.collection().add(bases=random.normal(size=(3000, 64, 6)), progress=False)
        body = '{"n_clusters": 5, "metric": "geodesic"}'
        for done, each in enumerate(connections(server, 2, stack), 1):
            each.request("POST", "/cluster", body, {"content-type": "application/json"})
            time.sleep(0.3)
            each.close()
            while len(ended := re.findall(r"/cluster (\d+)", server.log)) < done:
                time.sleep(0.05)
        assert "200" not in ended


@pytest.mark.parametrize(
    ("listed", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "400000 100000"}, 4),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("3:cpu,cpuacct:/docker/1", {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, 0.5),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, np.inf),
    ],
)
def test_a_quota_is_read_from_either_kind_of_control_group(tmp_path, listed, files, expected):
    files = {"cpu,cpuacct/cpu.cfs_period_us": "100000", **files}
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": listed}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota(tmp_path) == expected


def test_workers_share_a_quota():
    program = (
        "from spanseek.native import cores; import os\n"
        "os.sched_getaffinity, cores.quota = lambda _: range(64), lambda: 6\n"
        "print(cores.cores(), flush=True); cores.share_quota(4)\n"
        "os.wait() if os.fork() else print(cores.cores())"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"6", b"2"]
