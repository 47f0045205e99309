import re
import shutil
import subprocess
import sys
import tomllib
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


def test_milvus_waits_for_an_etcd_of_its_own_that_compacts():
    services = yaml.safe_load((ROOT / "docker" / "milvus-compose.yml").read_text())["services"]
    assert "ETCD_USE_EMBED" not in services["milvus"]["environment"]
    assert services["milvus"]["depends_on"]["etcd"]["condition"] == "service_healthy"
    assert "--auto-compaction-mode=revision" in services["etcd"]["command"]


def test_every_image_has_the_readers_of_every_format():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    names = re.findall(r"\w+", extras["formats"][0])[1:]
    needed = {re.match(r"[\w-]+", each)[0] for name in names for each in extras[name]}
    for path in (ROOT / "docker" / "Dockerfile", ROOT / "docker" / "milvus-compose.yml"):
        (pins,) = re.findall(r"REQUIREMENTS(?:=|: )(\w+)", path.read_text())
        pinned = re.findall(r"(?m)^[\w-]+", (ROOT / "requirements" / f"{pins}.txt").read_text())
        assert needed - set(pinned) == {"spanseek"}
