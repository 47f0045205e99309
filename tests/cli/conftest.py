import json
import sys

import pytest

from spanseek.cli import main


@pytest.fixture
def run(server, remote, monkeypatch, capsys):
    """Runs a command against the shared server. `run.notes` is the last one's standard error."""

    def run(*words, fails=False):
        where = [] if "--data" in words else ["--url", server.url]
        monkeypatch.setattr(sys, "argv", ["spanseek", *map(str, words), *where])
        with pytest.raises(SystemExit) as end:
            main()
        output, run.notes = capsys.readouterr()
        assert bool(end.value.code) == fails, end.value.code
        if fails:
            return f"{run.notes}{end.value.code}"
        return json.loads(output) if "--json" in words else output

    return run
