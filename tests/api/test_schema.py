import subprocess
import sys

import pytest

from benchmarks.server import Server
from spanseek_client import Client

CHECKS = "not_a_server_error,status_code_conformance,"
CHECKS += "content_type_conformance,response_schema_conformance"


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(tmp_path):
    with Server(tmp_path / "data") as server:
        with Client(server.url) as db:
            for collection in (db.collection(), db.create_collection("shapes", 3)):
                collection.add(bases=[[1, 0, 0], [1, 1, 0]], ids=["floor", "0"], labels=["a", 1])
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        options = ["--checks", CHECKS, "--max-examples", "8", "--seed", "1", "--no-color"]
        options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
        done = subprocess.run([*command, *options], capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr
        assert "Traceback" not in server.log
