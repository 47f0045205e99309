"""From an empty server to a tuned classification, in a browser."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import spanseek
from benchmarks.server import Server
from spanseek_client import Client
from tests.console.hands import HOSTILE, Keyboard, Mouse
from tests.learn.test_tuning import drowned

HANDS = pytest.mark.parametrize("kind", [Mouse, Keyboard])


def start(page, server, kind):
    page.goto(server.url)
    (hand := kind(page)).press(page.get_by_role("link", name="Add your own files"))
    return hand


def tune_and_search(page, hand, remote, count):
    hand.press(page.get_by_label("none of these"))
    hand.press(page.get_by_role("button", name="Tune"))
    expect(page.get_by_text("Mean vector, cosine")).to_be_visible()
    assert remote.list_collections() == []
    hand.press(page.get_by_role("button", name=f"Add {count} sets with these settings"))
    hand.press(page.get_by_role("link", name="Search"))
    expect(page.get_by_label("Or a stored item")).to_be_visible()
    (info,) = remote.list_collections()
    assert (info.count, "Tuned" in info.tuning_report, info.reject_distance > 0) == (
        count,
        True,
        True,
    )


@HANDS
@pytest.mark.slow
def test_a_folder_of_images(page, server, remote, pictures, kind, random):
    hand = start(page, server, kind)
    hand.give(page.get_by_label("Choose a folder"), pictures / "things")
    expect(page.get_by_role("heading", name="16 sets from 80 image files")).to_be_visible()
    expect(page.get_by_label("Labels", exact=True)).to_contain_text(f"{HOSTILE} (8)")
    expect(page.get_by_alt_text("Preview")).to_have_count(8)
    expect(page.get_by_label("Label column")).to_be_hidden()
    tune_and_search(page, hand, remote, 16)

    hand.give(page.get_by_label("Choose files"), sorted((pictures / "new").iterdir()))
    expect(page.locator(".verdict")).to_have_text(HOSTILE)
    expect(page.locator("tbody tr").first).to_contain_text(f"things/{HOSTILE}/")
    expect(page.locator("tbody").get_by_alt_text("Preview")).to_have_count(10)
    expect(page.locator("tbody tr").last).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("scrollY") == 0
    hand.give(page.get_by_label("Choose files"), sorted((pictures / "strange").iterdir()))
    expect(page.locator(".verdict")).to_have_text("None of these")


def write_table(path, sets, labels):
    takes = np.repeat(np.arange(len(sets)), sets.shape[1])
    frame = pd.DataFrame(np.concatenate(sets)).add_prefix("x")
    frame.insert(0, "time", 1_700_000_000 + np.arange(len(frame)))
    names = np.array([HOSTILE, "b", "c", "d"])[labels]
    frame.assign(take=np.char.add("t", takes.astype(str)), kind=names[takes]).to_csv(
        path, index=False
    )
    return path


@HANDS
@pytest.mark.slow
def test_a_table_with_a_time_column(page, server, remote, tmp_path, kind, random):
    hand = start(page, server, kind)
    hand.give(
        page.get_by_label("Choose files"), write_table(tmp_path / "a.csv", *drowned(random, 80))
    )
    expect(page.get_by_label("Columns", exact=True)).to_contain_text("left out: times")
    hand.pick(page.get_by_label("Label column"), "kind")
    expect(page.get_by_role("heading", name="4 sets from")).to_be_visible()
    hand.pick(page.get_by_label("Column that names the set"), "take")
    expect(page.get_by_role("heading", name="80 sets from")).to_be_visible()
    hand.press(page.get_by_label("Use x11 as a number"))
    expect(page.get_by_text("Each vector has 11 numbers")).to_be_visible()
    hand.type(page.get_by_label("Name of the collection"), "takes")
    tune_and_search(page, hand, remote, 80)
    assert remote.collection("takes").info().preparation.column_names[-1] == "x10"

    new = write_table(tmp_path / "b.csv", *drowned(random, 20))
    hand.give(page.get_by_label("Choose files"), new)
    expect(page.get_by_role("heading", name="20 answers")).to_be_visible()
    hand.press(page.get_by_role("button", name="b.csv#t0", exact=True))
    expect(page.locator(".verdict")).to_have_text(HOSTILE)
    hand.press(page.get_by_role("link", name="Accuracy"))
    expect(page.get_by_text("Tuned settings")).to_be_visible()
    hand.give(page.get_by_label("Choose files"), new)
    collection = remote.collection("takes")
    votes = collection.classify_batch(spanseek.read(new, like=collection))
    right = sum(vote.label == [HOSTILE, "b", "c", "d"][at % 4] for at, vote in enumerate(votes))
    expect(page.get_by_text(f"right: {right} of 20")).to_be_visible()


def test_errors_name_the_controls_and_offer_the_possible_readings(page, server, remote, tmp_path):
    start(page, server, Mouse)
    transfer = page.evaluate_handle("""() => {
        const transfer = new DataTransfer();
        transfer.items.add(new File(["x,y,who\\n1,2,ann\\n3,1,bo\\n,4,bo\\n"], "t.csv"));
        return transfer;
    }""")
    page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})
    expect(page.get_by_role("alert")).to_contain_text("row 4, column 1")
    expect(page.get_by_role("alert")).to_contain_text("“Empty cells”")
    page.get_by_label("Empty cells").select_option("drop")
    expect(page.get_by_text("Skipped rows with missing values: 1")).to_be_visible()
    np.save(tmp_path / "a.npy", np.arange(15.0).reshape(3, 5))
    page.get_by_label("Choose files").set_input_files(tmp_path / "a.npy")
    page.get_by_role("button", name="5 samples of dim 3, in columns").click()
    page.get_by_role("button", name="Add 1 set").click()
    expect(page.get_by_role("heading", name="Added 1 set")).to_be_visible()
    assert remote.collection("a").info().dim == 3


@pytest.mark.slow
def test_a_key_and_a_folder_larger_than_one_request(page, pictures):
    settings = {"SPANSEEK_API_KEY": "open-sesame", "SPANSEEK_MAX_BODY_BYTES": "14000"}
    (pictures / "things" / "notes.txt").write_text("stray")
    with Server(pictures / "data", environment=settings) as server:
        page.goto(f"{server.url}/#new")
        for key in ("wrong", "open-sesame"):
            expect(page.get_by_label("API key")).to_be_focused()
            page.keyboard.type(key + "\n")
            if key == "wrong":
                expect(page.get_by_role("alert")).to_contain_text("wrong")
        page.get_by_label("Choose a folder").set_input_files(pictures / "things")
        page.get_by_label("Keep a small picture").uncheck()
        page.get_by_role("button", name="Add 16 sets without tuning").click()
        page.get_by_role("link", name="Browse the items").click()
        expect(page.get_by_alt_text("Stored picture 1")).to_have_count(16)
        assert server.log.count("/console/things/add") > 1
        page.get_by_role("link", name="Settings").click()
        with page.expect_download() as download:
            page.get_by_role("button", name="Download a snapshot").click()
        with Client(server.url, api_key="open-sesame") as db:
            assert db.restore("again", download.value.path()).count() == 16


def test_loose_pictures_of_two_objects_do_not_replace_each_other(page, server, remote, pictures):
    remote.create_collection("loose", dim=144)
    page.goto(f"{server.url}/#/loose/add")
    for count, folder in enumerate(("new", "things/cup/0"), 1):
        page.get_by_label("Choose files").set_input_files(sorted((pictures / folder).iterdir()))
        page.get_by_role("button", name="Add 1 set").click()
        expect(page.locator("header")).to_contain_text(f"{count} item")
