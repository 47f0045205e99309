"""The views of a collection, in a browser."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.console.hands import HOSTILE
from tests.nginx import nginx, under_prefix

VIEWS = [
    "search",
    "items",
    "map",
    "distances",
    "clusters",
    "duplicates",
    "accuracy",
    "add",
    "settings",
]


@pytest.fixture
def planes(remote, random):
    """Twenty planes near each of two. Item 1 is a copy of item 3, and item 0 is mislabelled."""
    bases = random.normal(size=(2, 9, 2))[np.arange(40) % 2] + random.normal(0, 0.1, (40, 9, 2))
    bases[1] = bases[3]
    collection = remote.create_collection("planes", 9, neighbors=3)
    collection.add(
        bases=bases,
        ids=[f"{at:02}{HOSTILE}" for at in range(40)],
        labels=["odd", *["odd", HOSTILE] * 19, "odd"],
        metadata=[{"year": 2000 + at, HOSTILE: HOSTILE, "preview": "x"} for at in range(40)],
    )
    return collection


def colour_of(page, label):
    return page.locator(".chip", has_text=label).first.locator("i").get_attribute("style")


@pytest.mark.slow
def test_an_empty_server_offers_sample_data_and_the_map_is_refined(page, server, remote):
    page.goto(server.url)
    page.get_by_role("button", name="Try it with sample data").click()
    expect(page.locator(".verdict")).to_have_text("3")
    expect(page.locator("polyline")).to_have_count(10)
    expect(page.locator(".pair img")).to_have_count(20)
    expect(page.locator("tbody tr").last).to_be_in_viewport(ratio=0.99)
    held = []
    page.route(
        "**/map",
        lambda way: held.append(way) if way.request.post_data_json["refined"] else way.continue_(),
    )
    page.get_by_role("link", name="Map").click()
    expect(page.locator("svg.map circle")).to_have_count(500)
    first = page.locator("svg.map circle").first.get_attribute("style")
    held[0].continue_()
    expect(page.get_by_text("A sample of 500 of the 1,000 items")).to_be_visible()
    assert page.locator("svg.map circle").first.get_attribute("style") != first
    page.get_by_label("Only the label").fill("7")
    page.get_by_role("button", name="Draw").click()
    expect(page.locator("svg.map a")).to_have_count(100)
    assert all("digit-7/" in text for text in page.locator("svg.map title").all_text_contents())


def test_items_are_filtered_opened_relabelled_and_deleted(page, server, planes):
    page.goto(f"{server.url}/#/planes/items")
    colour = colour_of(page, "odd")
    page.get_by_label("Only the label").fill("odd")
    page.get_by_label("Only where").fill("year >= 2035")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody tr")).to_have_count(3)
    for number in (35, 37):
        page.get_by_label(f"Select {number}").check()
    page.get_by_label("New label").fill("!first")
    page.get_by_role("button", name="Relabel").click()
    expect(page.locator("tbody tr")).to_have_count(1)
    assert planes.count(filter={"label": "!first"}) == 2

    page.get_by_role("link", name="39").click()
    expect(page.locator(".facts")).to_contain_text(f"{HOSTILE}{HOSTILE}")
    page.reload()
    assert colour_of(page, "odd") == colour
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("header")).to_contain_text("39 items")
    assert planes.count(filter={"metadata.year": 2039}) == 0


def test_mistakes_distances_clusters_and_duplicates(page, server, planes):
    page.goto(f"{server.url}/#/planes/accuracy")
    page.get_by_role("button", name=f"odd taken for {HOSTILE}: 1").click()
    expect(page.locator("tbody tr td").first).to_have_text(f"00{HOSTILE}")

    page.get_by_role("link", name="Distances").click()
    page.get_by_role("application").press("ArrowRight")
    ids = page.locator(".beside [aria-live] .chip").all_text_contents()
    shown = float(page.locator(".verdict").text_content())
    assert shown == pytest.approx(planes.distances(ids=ids).distances[0, 1], abs=1e-4)

    page.get_by_role("link", name="Clusters").click()
    expect(page.get_by_role("heading", name="Cluster 2: 20 items")).to_be_visible()
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved.")).to_be_visible()
    assert planes.facets("metadata.cluster") == {1: 20, 2: 20}

    page.get_by_role("link", name="Duplicates").click()
    expect(page.locator(".tile a")).to_have_text([f"01{HOSTILE}", f"03{HOSTILE}"])
    page.get_by_role("button", name="Delete").first.click()
    expect(page.get_by_role("heading", name="No duplicates")).to_be_visible()


def test_a_single_vector_is_offered_containment(page, server, remote, tmp_path):
    remote.create_collection("c", 5).add(
        bases=[np.eye(5, 4), [1, 1, 0, 0, 0]], ids=["holds it", "line"], labels=["own", "other"]
    )
    (tmp_path / "one.csv").write_text("1,0,0,0,0\n")
    page.goto(f"{server.url}/#/c/search")
    page.get_by_label("Choose files").set_input_files(tmp_path / "one.csv")
    expect(page.locator(".verdict")).to_have_text("other")
    page.get_by_role("button", name="Use containment").click()
    expect(page.locator(".verdict")).to_have_text("own")


def test_a_collection_is_snapshotted_restored_and_deleted(page, server, remote, planes, tmp_path):
    page.goto(f"{server.url}/#/planes/settings")
    expect(page.locator(".facts")).to_contain_text("3 in each vote")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download a snapshot").click()
    download.value.save_as(tmp_path / "planes.tar")
    page.get_by_role("button", name="Delete this collection").click()
    page.get_by_role("link", name="Add your own files").click()
    page.get_by_text("Other ways to start").click()
    page.get_by_label("Snapshot file").set_input_files(tmp_path / "planes.tar")
    page.get_by_label("Restore under the name").fill("back")
    page.get_by_role("button", name="Restore").click()
    expect(page.locator("header")).to_contain_text("40 items")
    assert [info.name for info in remote.list_collections()] == ["back"]


def test_every_view_fits_a_narrow_screen_and_keeps_markup_as_text(page, server, planes):
    page.set_viewport_size({"width": 360, "height": 700})
    for view in (*VIEWS, f"items/00{HOSTILE}", f"search/00{HOSTILE}"):
        page.goto("about:blank")
        page.goto(f"{server.url}/#/planes/{view}")
        expect(page.locator("main .card").first).to_be_visible()
        expect(page.locator("progress")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, view
        assert page.locator("img[src=x], .error").count() == 0, view


@pytest.mark.slow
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
            page.locator("tbody a").nth(at).click()
            assert searched_for(page.get_by_role("link", name="Find its neighbours").click) == id
            assert searched_for(page.get_by_role("button", name="Search").click) == id
            page.get_by_role("link", name="Items", exact=True).click()
            expect(page.get_by_role("button", name="Filter")).to_be_visible()

        page.get_by_role("link", name="Add", exact=True).click()
        page.get_by_label("Choose files").set_input_files(sorted((pictures / "new").iterdir()))
        page.get_by_role("button", name="Add 1 set").click()
        expect(page.get_by_role("heading", name="Added 1 set")).to_be_visible()

        page.get_by_role("link", name="API reference").click()
        operation = page.locator(".opblock[id$=list_collections]")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".request-url pre")).to_have_text(f"{url}/some/prefix/collections")
        expect(operation.locator(".live-responses-table")).to_contain_text('"odd"')
        assert not failures
