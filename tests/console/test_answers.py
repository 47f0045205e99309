"""Tables of answers, tests on labelled files, and the samples that stand beside them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

import spanseek
from spanseek.console.pictures import picture_of
from tests.console.hands import Keyboard, Mouse
from tests.console.sending import drop, send

LABELS = ["=1+1", "ünï", "plain"]


def rows(random, count):
    """Each label lies along its own axis."""
    kinds = np.arange(count) % 3
    table = pd.DataFrame(5 * np.eye(3, 8)[kinds] + random.normal(0, 0.2, (count, 8))).round(3)
    return table.add_prefix("x").assign(label=np.array(LABELS)[kinds])


@pytest.fixture
def table(remote, random):
    """One item for each label, in a collection that is not tuned."""
    collection = remote.create_collection("c", 8, rank=1, neighbors=1, keep_samples=True)
    collection.add(spanseek.read(stored := rows(random, 90)))
    return stored


@pytest.mark.parametrize("kind", [Mouse, Keyboard])
@pytest.mark.slow
def test_new_rows_give_a_table_of_answers_to_download(page, server, table, random, tmp_path, kind):
    new = rows(random, 40).drop(columns="label")
    new.to_csv(tmp_path / "new.csv", index=False)
    page.goto(f"{server.url}/#/c/search")
    (hand := kind(page)).give(page.get_by_label("Choose files"), tmp_path / "new.csv")
    expect(page.get_by_role("heading", name="40 answers")).to_be_visible()
    with page.expect_download() as download:
        hand.press(page.get_by_role("button", name="Download the answers"))
    content = download.value.path().read_bytes()
    assert content.startswith("\ufeffid,label,score,distance,nearest\r\n".encode())
    lines = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert [line["label"] for line in lines] == (["'=1+1", "ünï", "plain"] * 14)[:40]

    hand.press(page.get_by_role("button", name="Next"))
    hand.press(page.get_by_role("button", name="new.csv#31", exact=True))
    expect(page.locator(".verdict")).to_have_text("ünï")
    expect(page.get_by_role("columnheader", name="Angle")).to_be_visible()
    expect(page.get_by_role("heading", name="Principal angles")).to_be_hidden()  # a row has one
    stored, asked = table.drop(columns="label").to_numpy(), new.to_numpy()[31]
    best = stored[np.argmax(stored @ asked / np.linalg.norm(stored, axis=1))]
    for at, numbers in enumerate((asked, best)):
        cells = page.locator(".numbers tbody tr").nth(at).locator("td").all_text_contents()
        assert list(map(float, cells[1:])) == numbers.tolist()
    hand.press(page.get_by_role("button", name="Back to the answers"))
    expect(page.get_by_text("26 to 40 of 40")).to_be_visible()
    hand.press(page.get_by_role("button", name="Take them together"))
    expect(page.get_by_role("heading", name="Nearest items")).to_be_visible()


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
@pytest.mark.parametrize(("rank", "shown"), [(2, 1), (8, 0)])
def test_angles_are_shown_unless_all_are_zero(page, server, remote, random, tmp_path, rank, shown):
    collection = remote.create_collection("c", 8)
    collection.add(samples=random.normal(size=(3, rank, 8)), labels=LABELS)
    np.savetxt(tmp_path / "new.csv", random.normal(size=(2, 8)), delimiter=",")
    page.goto(f"{server.url}/#/c/search")
    page.get_by_label("Choose files").set_input_files(tmp_path / "new.csv")
    expect(page.get_by_role("heading", name="Nearest items")).to_be_visible()
    expect(page.get_by_role("columnheader", name="Angle")).to_have_count(shown)
    expect(page.get_by_role("heading", name="Principal angles")).to_have_count(shown)


def test_a_test_without_labels_says_where_they_would_come_from(http, table, random):
    text = rows(random, 4).drop(columns="label").to_csv(index=False)
    assert send(http, "test", text).json()["error"]["message"].endswith("see --label-column")


def as_pictures(table):
    pixels = np.uint8(40 * table.drop(columns="label").to_numpy().clip(0, 6)).reshape(-1, 2, 4)
    for at, (each, label) in enumerate(zip(pixels, table["label"], strict=True)):
        Image.fromarray(each).save(packed := io.BytesIO(), "png")
        yield f"test/{label}/{at}.png", packed.getvalue()


def as_arrays(table):
    labels = table["label"].to_numpy(str)
    np.savez(packed := io.BytesIO(), x=table.drop(columns="label").to_numpy(), labels=labels)
    yield "t.npz", packed.getvalue()


@pytest.mark.parametrize(
    "files", [lambda table: [("t.csv", table.to_csv(index=False).encode())], as_arrays, as_pictures]
)
def test_a_test_groups_by_the_true_labels_only_when_asked(http, table, random, files):
    new = dict(files(rows(random, 12)))
    reading = {"size": [4, 2]} if files is as_pictures else {}
    for options, count in (({}, 12), ({"each_row": False}, 3)):
        answers = drop(http, "test", new, **reading, **options)["answers"]
        assert [each["given"] for each in answers] == [each["label"] for each in answers]
        assert len(answers) == count


def test_nor_does_it_where_each_file_is_a_class_or_the_upload_a_part(http, table, random):
    new = rows(random, 12)
    files = {
        f"{label}.csv": own.drop(columns="label").to_csv(index=False).encode()
        for label, own in new.groupby("label")
    }
    assert len(drop(http, "test", files, labels_from="name")["answers"]) == 12
    assert len(drop(http, "test", dict(as_arrays(new)), vectors="rows")["answers"]) == 12
    (warning,) = drop(http, "test", new.to_csv(index=False), each_row=False)["warnings"]
    assert "true label" in warning

    one_class, reading = dict(as_pictures(new[::3])), {"size": [4, 2], "labels_from": "folder"}
    assert drop(http, "read", one_class, **reading)["query"]["shown"]["total"] == 4
    assert len(drop(http, "read", one_class, is_part=True, **reading)["answers"]) == 4


def test_a_centred_collection_asks_before_it_groups_a_test_by_its_labels(http, remote, random):
    text = rows(random, 30).to_csv(index=False)
    drop(http, "add", text, center=True)
    assert "too kind" in send(http, "test", text).json()["error"]["message"]
    assert len(drop(http, "test", text, each_row=False)["answers"]) == 3


def test_without_labels_each_row_gets_its_nearest_item(http, remote):
    remote.create_collection("c", 3).add(bases=list(np.eye(3)), ids=["x", "y", "z"])
    answers = drop(http, "read", "a,b,c\n0,1,9\n9,1,0\n", each_row=True)["answers"]
    assert [(each["nearest"], each["given"]) for each in answers] == [("z", None), ("x", None)]


def test_the_best_match_is_a_real_pair_under_the_transform(http, remote, random):
    stored, asked, matrix = (random.normal(size=(count, 16)) for count in (30, 5, 16))
    settings = {"transform": {"matrix": matrix}, "preparation": {"size": [4, 4]}}
    remote.create_collection("c", 16, **settings).add(samples=[stored], ids=["a"])
    body = {"ids": ["a"], "most": 1, "query": {"samples": asked.tolist()}}
    shown = http.post("/console/c/kept", json=body).json()["items"]["a"]
    ours, theirs = (each @ matrix for each in (asked, stored))
    cosines = ours @ theirs.T / np.outer(*(np.linalg.norm(each, axis=1) for each in (ours, theirs)))
    own, other = np.unravel_index(cosines.argmax(), cosines.shape)
    assert shown["samples"] == [picture_of((4, 4), stored[other])]
    assert shown["match"] == picture_of((4, 4), asked[own])


def test_an_item_shows_every_sample_that_it_keeps(page, server, remote, table):
    (item,) = remote.collection("c").items(filter={"label": "plain"})
    page.goto(f"{server.url}/#/c/items/{item.id.replace('#', '%23')}")
    expect(page.get_by_text("1 to 25 of the 30 samples")).to_be_visible()
    seen = page.locator(".numbers tbody td:nth-child(2)").all_text_contents()
    page.get_by_role("button", name="Next").click()
    expect(page.get_by_text("26 to 30 of the 30 samples")).to_be_visible()
    seen += page.locator(".numbers tbody td:nth-child(2)").all_text_contents()
    assert list(map(float, seen)) == table[table["label"] == "plain"]["x0"].tolist()


def heights(line):
    return -np.array([point.split(",")[1] for point in line.get_attribute("points").split()], float)


def test_a_series_is_drawn_with_the_query_over_it(page, server, http, tmp_path):
    slow, quick, asked = (np.sin(pace * np.arange(60)).round(3) for pace in (0.2, 0.9, 0.85))

    def as_text(**series):
        lines = [f"{','.join(map(str, steps))}:{label}" for label, steps in series.items()]
        return "\n".join(["@classLabel true slow quick", "@data", *lines])

    drop(http, "add", {"known.ts": as_text(slow=slow, quick=quick).encode()})
    (tmp_path / "new.ts").write_text(as_text(quick=asked))
    page.goto(f"{server.url}/#/c/search")
    page.get_by_label("Choose files").set_input_files(tmp_path / "new.ts")
    expect(page.locator(".verdict")).to_have_text("quick")
    lines = page.locator("tbody tr").first.locator("polyline").all()
    for line, steps in zip(lines, (quick, asked), strict=True):
        assert np.corrcoef(heights(line), steps)[0, 1] > 0.9999
    page.locator("tbody a").last.click()
    assert np.corrcoef(heights(page.locator(".curves.large polyline")), slow)[0, 1] > 0.9999


def test_a_long_signal_keeps_its_peak(http, remote, random):
    steps = random.normal(size=(50_000, 2))
    steps[12_345, 1] = 99
    remote.create_collection("c", 2, series={"form": "runs", "lags": 3}).add(
        samples=[steps], ids=[1]
    )
    reply = http.post("/console/c/kept", json={"ids": ["1"], "most": 3})
    (_, curve) = reply.json()["items"]["1"]["samples"]
    assert (len(curve), max(curve)) == (1000, 99)
