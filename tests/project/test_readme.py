"""The examples in the README and the docs, against a real server."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language, url):
    text = page.read_text().replace("http://127.0.0.1:8000", url)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_example_prints_what_the_readme_shows(server, remote):
    (script,) = [block for block in blocks(PAGES[0], "sh", server.url) if "curl" in block]
    output = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=True
    ).stdout
    reply = json.loads(output[output.index('{"hits"') :])
    example = json.loads(blocks(PAGES[0], "json", server.url)[0])
    (found,), (shown,) = reply.pop("hits"), example.pop("hits")
    assert reply == example
    assert (found["id"], found["label"]) == (shown["id"], shown["label"])
    assert found["distance"] == pytest.approx(shown["distance"], abs=1e-4)
    assert found["angles"] == pytest.approx(shown["angles"], abs=1e-4)


def commands(page):
    """The shell blocks of the pages that teach, but for those that install or start a server."""
    if page.name not in ("README.md", "tutorial.md", "recipes.md"):
        return []
    own = blocks(page, "sh", "")
    return [block for block in own if block.startswith("spanseek") and "serve" not in block]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python", "")], ids=lambda page: page.name
)
def test_examples_run_and_print_what_their_comments_say(page, server, remote, tmp_path):
    script, shell = "\n".join(blocks(page, "python", server.url)), "".join(commands(page))
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    settings = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "SPANSEEK_URL": server.url}}
    output = ""
    for command in ([sys.executable, "-c", script], ["sh", "-ec", shell]):
        done = subprocess.run(command, capture_output=True, text=True, **settings)
        assert done.returncode == 0, done.stderr
        output += done.stdout
    for promised in re.findall(r"print\(.*\)  # (.*)", script):
        assert promised in output.splitlines()
    for promised in re.findall(r"# (\d+ of \d+ agree)", shell):
        assert promised in output


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (linked := page.parent / target if target else page).exists()
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
