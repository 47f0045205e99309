import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
COMPOSE_FILES = [ROOT / "docker-compose.yml", *ROOT.glob("docker/*compose*.yml")]


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_hadolint_accepts_the_dockerfile():
    hadolint = shutil.which("hadolint", path=Path(sys.executable).parent)
    if hadolint is None:
        pytest.skip("hadolint is installed on Linux only")
    run(hadolint, ROOT / "docker" / "Dockerfile")


@pytest.mark.parametrize("path", COMPOSE_FILES, ids=lambda path: path.name)
def test_a_compose_file_follows_the_specification_and_publishes_on_loopback(path):
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000"]
    assert all(service["logging"]["options"]["max-size"] for service in services)


def test_the_embedded_etcd_is_told_to_compact():
    compose = yaml.safe_load((ROOT / "docker" / "milvus-compose.yml").read_text())
    milvus = compose["services"]["milvus"]
    mounted = {target: source for source, target, *_ in (v.split(":") for v in milvus["volumes"])}
    settings = ROOT / "docker" / mounted[milvus["environment"]["ETCD_CONFIG_PATH"]]
    assert yaml.safe_load(settings.read_text())["auto-compaction-mode"] == "revision"
