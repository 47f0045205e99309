"""A server that lists two models, in a browser."""

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from benchmarks.server import Server
from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES
from spanseek_client import Client
from tests.console.conftest import browser as browser
from tests.console.conftest import page as page
from tests.console.hands import HOSTILE, Keyboard, Mouse
from tests.processes import await_end

SLOW = 120_000  # ms, for the models to load


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """With so little work allowed, a request embeds for only a moment."""
    folder = tmp_path_factory.mktemp("listing")
    variables = {
        "SPANSEEK_ENCODERS": f"{FOR_PICTURES}, {FOR_SENTENCES}",
        "SPANSEEK_CACHE_DIR": str(folder),
        "SPANSEEK_MAX_WORK": "2000000000",
    }
    with Server(folder / "data", environment=variables) as running:
        yield running
        children = psutil.Process(running.process.pid).children()
    await_end(children)


def has_torch(process):
    return any("libtorch" in each.path for each in process.memory_maps())


def add(page, hand, count):
    hand.press(page.get_by_role("button", name=f"Add {count} sets"))
    hand.press(page.get_by_role("link", name="Search"))


def test_a_table_of_sentences_and_a_typed_one(page, server, table):
    page.goto(f"{server.url}/#new")
    (hand := Keyboard(page)).give(page.get_by_label("Choose files"), table)
    expect(page.get_by_role("alert")).to_contain_text("choose a “Pretrained model”")
    expect(page.get_by_label("Pretrained model").locator("option")).to_have_count(2)
    hand.pick(page.get_by_label("Pretrained model"), FOR_SENTENCES[:9])
    expect(page.get_by_role("heading", name="3 sets from 1 table")).to_be_visible(timeout=SLOW)
    add(page, hand, 3)

    hand.type(page.get_by_label("Type a sentence"), "Spaghetti for supper")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_have_text("food")
    expect(page.locator("tbody li").first).to_have_text(f"Pasta for dinner {HOSTILE}")
    hand.press(page.get_by_role("link", name="topics.csv#sport"))
    expect(page.locator(".sentences li")).to_have_count(3)


def test_folders_of_photographs_and_a_dropped_one(page, server, photos):
    replies = []
    page.on("response", lambda reply: reply.url.endswith("/plan") and replies.append(reply))
    page.goto(f"{server.url}/#new")
    (hand := Mouse(page)).give(page.get_by_label("Choose a folder"), photos / "train")
    expect(page.get_by_text("Each vector has 1,024 numbers")).to_be_visible()
    hand.pick(page.get_by_label("Pretrained model"), FOR_PICTURES)
    expect(page.get_by_text("Each vector has 384 numbers")).to_be_visible(timeout=SLOW)
    if psutil.cpu_count() <= 4:  # or all ten are one batch
        assert "embedded 8 of 10 pictures" in replies[1].text().splitlines()[-1]
    expect(page.get_by_label("Colours")).to_be_hidden()
    add(page, hand, 2)

    hand.give(page.get_by_label("Choose files"), photos / "train" / "flower" / "4.jpg")
    expect(page.locator(".verdict")).to_have_text("flower")
    with Client(server.url) as db:
        own = db.collection("train").originals("train/flower")[3]
    expect(page.get_by_alt_text("Stored picture 1").first).to_have_attribute("src", own)


def test_other_models_are_refused_and_a_dead_process_is_replaced(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=120) as http:
        listed = http.get("/console/encoders").json()["encoders"][1]
        for name, digest in {"same": listed["digest"], "other": "0" * 64}.items():
            preparation = {"encoder": FOR_SENTENCES, "encoder_digest": digest}
            http.post("/collections", json={"name": name, "dim": 384, "preparation": preparation})
        reply = http.post("/console/other/sentence", json={"text": "Hello"})
        assert reply.json()["error"]["code"] == "encoder_not_listed"

        serving = psutil.Process(server.process.pid)
        assert not has_torch(serving)
        (host,) = filter(has_torch, serving.children())
        host.kill()
        replies = [http.post("/console/same/sentence", json={"text": "Hello"}) for _ in range(2)]
        assert replies[0].status_code in (200, 503)
        assert replies[1].json()["query"]["text"] == "Hello"
