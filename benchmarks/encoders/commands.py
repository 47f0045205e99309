"""The command line, as a user would run it."""

import json
import os
import subprocess
import sys
from typing import Any


def run(*words: object, **variables: str) -> Any:
    """What a command prints with --json."""
    command = [sys.executable, "-m", "spanseek", *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)
