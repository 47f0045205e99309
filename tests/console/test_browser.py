"""The console in headless Chromium, found on the PATH or in the variable SPANSEEK_BROWSER."""

import json
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from benchmarks.server import Server
from spanseek_client import Client
from tests.nginx import nginx, under_prefix

HOSTILE = "<img src=x onerror=alert(1)>"
NAMES = (os.environ.get("SPANSEEK_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    if BROWSER is None:
        pytest.skip("no Chromium was found; set SPANSEEK_BROWSER")
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=BROWSER).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda box: box.accept() if box.type == "confirm" else faults.append(box))
        page.on(
            "request", lambda r: re.match("data:|http://127.0.0.1", r.url) or faults.append(r.url)
        )
        yield page
        assert not faults


@pytest.fixture
def pictures(tmp_path, random):
    """Three objects of each of two kinds, and new views of one of them."""
    looks = random.random((2, 3, 144))
    folders = [
        (f"things/{label}/{n}", kind)
        for kind, label in enumerate(["cup", HOSTILE])
        for n in range(3)
    ]
    for folder, kind in [*folders, ("new", 1)]:
        (tmp_path / folder).mkdir(parents=True)
        for view in range(5):
            pixels = 80 * random.random(3) @ looks[kind] + 5 * random.random(144)
            Image.fromarray(pixels.astype(np.uint8).reshape(12, 12)).save(
                tmp_path / folder / f"{view}.png"
            )
    return tmp_path


def test_create_add_query_and_classify(page, server, remote, pictures):
    page.goto(server.url)
    page.get_by_role("link", name="Create a collection").click()
    page.get_by_label("Name").fill("things")
    page.get_by_label("Rank").fill("3")
    page.get_by_role("button", name="Create").click()
    page.get_by_label("Choose a folder").set_input_files(pictures / "things")
    expect(page.get_by_role("heading", name="Added 6 sets")).to_be_visible()
    assert remote.collection("things").get("things/cup/0").rank == 3

    page.get_by_role("link", name="Search").click()
    expect(page.get_by_label("Filter")).to_be_visible()
    page.get_by_label("Choose files").set_input_files(sorted((pictures / "new").iterdir()))
    expect(page.locator(".verdict")).to_have_text(HOSTILE)
    expect(page.locator("tbody tr").first).to_contain_text(f"things/{HOSTILE}/")
    expect(page.locator("polyline")).to_have_count(6)
    expect(page.get_by_alt_text("Principal vector")).to_have_count(12)
    assert page.locator("img[src=x]").count() == 0

    page.get_by_label("Filter").fill("cup")
    page.get_by_role("button", name="Search").click()
    expect(page.locator(".verdict")).to_have_text("cup")
    page.get_by_role("link", name="things/cup/1").click()
    expect(page.get_by_role("heading", name="things/cup/1")).to_be_visible()
    expect(page.locator("tbody tr")).to_have_count(5)

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="Map").click()
    expect(page.locator("svg.map circle")).to_have_count(6)
    page.get_by_role("link", name="Add", exact=True).click()
    page.get_by_role("button", name="Delete this collection").click()
    expect(page.get_by_text("No collections yet")).to_be_visible()


def test_a_dropped_table_shows_its_error_and_is_added_once_explained(page, server, remote):
    remote.create_collection("table", dim=2)
    page.goto(f"{server.url}/#/table/search")
    page.get_by_role("link", name="Add files").click()
    transfer = page.evaluate_handle("""() => {
        const transfer = new DataTransfer();
        transfer.items.add(new File(["x,y,who\\n1,2,ann\\n3,1,bo\\n,4,bo\\n"], "t.csv"));
        return transfer;
    }""")
    page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})
    expect(page.get_by_role("alert")).to_contain_text("row 4, column 1")
    page.get_by_label("--label-column").fill("who")
    page.get_by_label("--missing").select_option("drop")
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("heading", name="Added 2 sets")).to_be_visible()


def test_a_key_the_keyboard_and_a_folder_larger_than_one_request(page, pictures):
    settings = {"SPANSEEK_API_KEY": "open-sesame", "SPANSEEK_MAX_BODY_BYTES": "9000"}
    (pictures / "things" / "notes.txt").write_text("stray")
    with Server(pictures / "data", environment=settings) as server:
        with Client(server.url, api_key="open-sesame") as db:
            db.create_collection("things", dim=144, rank=3)
        page.goto(server.url)
        for key in ("wrong", "open-sesame"):
            expect(page.get_by_label("API key")).to_be_focused()
            page.keyboard.type(key + "\n")
            if key == "wrong":
                expect(page.get_by_role("alert")).to_contain_text("wrong")
        page.get_by_label("Choose a folder").set_input_files(pictures / "things")
        expect(page.get_by_role("heading", name="Added 6 sets")).to_be_visible()
        assert server.log.count("/console/things/add") > 1
        page.get_by_role("link", name="Browse the items").press("Enter")
        expect(page.locator("tbody tr")).to_have_count(6)
        for _ in range(5):  # past the four tabs, to the first item
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator(".verdict")).to_have_text(HOSTILE)


@pytest.mark.parametrize("path", ["../outside.csv", "/etc/x.csv", "a//b.csv", "a\0.csv"])
def test_an_uploaded_name_cannot_leave_its_folder(http, path):
    header = {"files": [{"path": path, "size": 3}], "options": {}, "settings": {}}
    headers = {"content-type": "application/octet-stream"}
    reply = http.post("/console/c/add", content=json.dumps(header) + "\n1,2", headers=headers)
    assert (reply.status_code, "relative path" in reply.text) == (422, True)


def test_loose_pictures_of_two_objects_do_not_replace_each_other(page, server, remote, pictures):
    remote.create_collection("loose", dim=144)
    page.goto(f"{server.url}/#/loose/add")
    for count, folder in enumerate(("new", "things/cup/0"), 1):
        page.get_by_label("Choose files").set_input_files(sorted((pictures / folder).iterdir()))
        expect(page.locator("header")).to_contain_text(f"{count} item")


def test_the_console_and_the_reference_work_under_a_prefix(page, server, remote, pictures):
    ids = ["ab", "a\nb", "./a/b", "..", "50%", "a?b#c", "__proto__"]
    remote.create_collection("odd", dim=144).add(
        bases=list(np.eye(len(ids), 144)), ids=ids, labels=range(len(ids))
    )
    # Some proxies serve the prefix without its slash, where nginx would redirect.
    bare = f"location = /some/prefix {{ proxy_pass {server.url}/; }}"
    with nginx(under_prefix("/some/prefix", server.url, bare)) as url:
        page.goto(f"{url}/some/prefix#/odd/items", wait_until="commit")
        expect(page.locator("tbody tr")).to_have_count(len(ids))
        failures = []
        page.on("response", lambda reply: reply.status < 400 or failures.append(reply.url))

        def searched_for(action):
            with page.expect_response(f"{url}/some/prefix/collections/odd/query") as search:
                action()
            expect(page.get_by_role("heading", name="Nearest items")).to_be_visible()
            return search.value.request.post_data_json["id"]

        for at, id in enumerate(sorted(ids)):
            assert searched_for(page.get_by_title("Find its neighbours").nth(at).click) == id
            assert searched_for(page.get_by_role("button", name="Search").click) == id
            page.go_back()

        page.get_by_role("link", name="Add", exact=True).click()
        page.get_by_label("Choose files").set_input_files(sorted((pictures / "new").iterdir()))
        expect(page.get_by_role("heading", name="Added 1 set")).to_be_visible()

        page.get_by_role("link", name="API reference").click()
        operation = page.locator(".opblock[id$=list_collections]")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".request-url pre")).to_have_text(f"{url}/some/prefix/collections")
        expect(operation.locator(".live-responses-table")).to_contain_text('"odd"')
        assert not failures
