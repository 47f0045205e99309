"""Running the examples of the README and the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README, RECIPES = ROOT / "README.md", ROOT / "docs" / "recipes.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
WITH_MODELS = ("Photographs", "Sentences", "A model's attention heads")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def recipes():
    """Each one's text, by its title."""
    _, *sections = re.split(r"^## ", RECIPES.read_text(), flags=re.MULTILINE)
    return dict(each.split("\n", 1) for each in sections)


def _output(command, folder, url):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    variables = os.environ | {"PATH": path, "SPANSEEK_URL": url}
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_python(text, folder, url):
    """Each `print` with a comment must print that comment."""
    script = "\n".join(blocks(text, "python")).replace("http://127.0.0.1:8000", url)
    lines = _output([sys.executable, "-c", script], folder, url).splitlines()
    for promised in re.findall(r"print\(.*\)  # (.*)", script):
        assert promised in lines


def run_commands(text, folder, url):
    """Each must print its comment, though a count may be out by one in a hundred."""
    own = [block for block in blocks(text, "sh") if block.startswith("spanseek")]
    outputs = []
    for line in "".join(own).splitlines():
        command, _, promised = line.partition("    # ")
        if not command or "serve" in command:
            continue
        outputs.append(_output(["sh", "-c", command], folder, url))
        if counts := re.fullmatch(r"(\d+) of (\d+) agree", promised):
            agreed, total = map(int, counts.groups())
            found = re.search(rf"(\d+) of {total} agree", outputs[-1])
            assert found, outputs[-1][-300:]
            assert int(found[1]) == pytest.approx(agreed, abs=round(total / 100))
        else:
            assert promised in outputs[-1]
    return "".join(outputs)


def run_page(text, folder, url):
    run_python(text, folder, url)
    run_commands(text, folder, url)
