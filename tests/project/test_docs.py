"""The examples in the README and the docs, against a real server."""

import json
import re
import shutil
import subprocess

import pytest

import spanseek
import spanseek_client
from benchmarks import datasets
from benchmarks.accuracy.measuring import write_ts_file
from spanseek import geometry, learn
from tests.project.pages import (
    PAGES,
    README,
    RECIPES,
    ROOT,
    WITH_MODELS,
    blocks,
    recipes,
    run_commands,
    run_page,
    run_python,
)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_example_prints_what_the_page_shows(server, remote):
    text = (ROOT / "docs" / "api.md").read_text().replace("http://127.0.0.1:8000", server.url)
    (script,) = [block for block in blocks(text, "sh") if "curl" in block]
    output = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=True
    ).stdout
    reply = json.loads(output[output.index('{"hits"') :])
    example = json.loads(blocks(text, "json")[0])
    (found,), (shown,) = reply.pop("hits"), example.pop("hits")
    assert reply == example
    assert (found["id"], found["label"]) == (shown["id"], shown["label"])
    assert found["distance"] == pytest.approx(shown["distance"], abs=1e-4)
    assert found["angles"] == pytest.approx(shown["angles"], abs=1e-4)


def test_the_readme_goes_from_a_table_to_its_report_and_its_answers(server, remote, tmp_path):
    run_python(recipes()["A plain table"], tmp_path, server.url)
    output = run_commands(text := README.read_text(), tmp_path, server.url)
    shown, printed = (
        list(map(float, re.findall(r"([\d.]+)%  ", each)))[:3]
        for each in (blocks(text, "text")[0], output)
    )
    assert printed == pytest.approx(shown, abs=1.5)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != RECIPES and blocks(page.read_text(), "python")],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_examples_run_and_print_what_their_comments_say(page, server, remote, tmp_path):
    run = run_page if page.name == "tutorial.md" else run_python
    run(page.read_text(), tmp_path, server.url)


@pytest.mark.parametrize("title", [title for title in recipes() if title not in WITH_MODELS])
@pytest.mark.slow
def test_recipes_give_what_they_promise(title, server, remote, tmp_path):
    if "GunPoint" in recipes()[title]:
        sets, labels, is_test = datasets.series("GunPoint")
        for part, side in {"TRAIN": ~is_test, "TEST": is_test}.items():
            chosen = [each for each, is_in in zip(sets, side, strict=True) if is_in]
            write_ts_file(chosen, labels[side], tmp_path / f"GunPoint_{part}.ts")
    run_page(recipes()[title], tmp_path, server.url)


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    listed = set(re.findall(r"^\.\. auto\w+:: (?:[\w.]+\.)?(\w+)$", text, re.MULTILINE))
    public = {
        name for each in (spanseek, spanseek_client, learn, geometry) for name in each.__all__
    }
    assert public - listed == {"__version__"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (linked := page.parent / target if target else page).exists()
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
