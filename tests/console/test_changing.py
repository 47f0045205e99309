"""Warnings, tuning in place and changes of settings, in a browser."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.console.hands import Keyboard, Mouse
from tests.learn.test_tuning import accuracy, drowned

pytestmark = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


@pytest.mark.parametrize("hand", [Mouse, Keyboard])
@pytest.mark.slow
def test_the_button_in_a_warning_mends_it(page, server, remote, random, hand):
    sets, labels = drowned(random, 48, 12)
    collection = remote.create_collection("c", 12)
    collection.add(samples=sets, labels=labels)
    page.goto(f"{server.url}/#/c/items")
    expect(page.locator(".warning")).to_contain_text("no better than chance")
    hand(page).press(page.get_by_role("button", name="Tune now"))
    expect(page.get_by_text("The collection is tuned")).to_be_visible()
    expect(page.locator(".warning")).to_have_count(0)
    assert accuracy(collection, *drowned(random, 100, 12)) >= 0.95

    page.get_by_role("link", name="Accuracy").click()
    page.get_by_label("Samples in a query").fill("2")
    page.get_by_role("button", name="Tune again").click()
    expect(page.get_by_text("Queries of 2 samples")).to_be_visible()
    assert collection.info().tuned_for.query_size == 2


def test_settings_are_changed_or_the_refusal_is_shown(page, server, remote, random):
    collection = remote.create_collection("c", 12, rank=3)
    collection.add(samples=random.normal(size=(5, 6, 12)))
    page.goto(f"{server.url}/#/c/settings")
    for rank, said in (("4", "keeps no samples"), ("2", "The settings are changed")):
        page.get_by_label("Directions to keep").fill(rank)
        page.get_by_role("button", name="Change the settings").click()
        expect(page.get_by_text(said)).to_be_visible()
    assert collection.facets("rank") == {2: 5}


@pytest.mark.slow
def test_a_change_shows_its_progress_and_can_be_cancelled(page, server, remote, random):
    collection = remote.create_collection("c", 256, probes="gaussian", features=32768)
    collection.add(samples=random.normal(size=(1000, 8, 256)).astype("f4"))
    page.goto(f"{server.url}/#/c/settings")
    page.get_by_label("Directions to keep").fill("7")
    page.get_by_role("button", name="Change the settings").click()
    page.get_by_text("of 1,000 items").wait_for()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("The collection is as it was")).to_be_visible()
    assert collection.info().rank is None


def test_one_row_gets_its_label_among_sets_of_unequal_size(page, server, remote, random, tmp_path):
    large, small = random.normal(size=(12, 40)), random.normal(size=(2, 40))
    remote.create_collection("c", 40, neighbors=1).add(
        samples=[large, small], labels=["large", "small"]
    )
    pd.DataFrame(np.mean(large, 0, keepdims=True)).to_csv(
        tmp_path / "q.csv", index=False, header=False
    )
    page.goto(f"{server.url}/#/c/search")
    page.locator("input[type=file]").first.set_input_files(tmp_path / "q.csv")
    expect(page.locator(".verdict")).to_have_text("large")


def test_a_dropped_row_is_answered_by_the_ridge_on_samples(page, server, remote, random, tmp_path):
    """The two labels lie along one line, so no subspace tells them apart."""
    sets = np.array([[[1, 1, 1]], [[3, 3, 3]]]) + random.normal(0, 0.1, (2, 30, 3))
    collection = remote.create_collection("c", 3, classifier="ridge", bandwidth=1, weighting=1)
    collection.add(samples=sets, labels=["near", "far"])
    for label, row in (("near", "1,1,1"), ("far", "3,3,3")):
        (tmp_path / f"{label}.csv").write_text(f"a,b,c\n{row}\n")
        page.goto(f"{server.url}/#/c/search")
        page.locator("input[type=file]").first.set_input_files(tmp_path / f"{label}.csv")
        expect(page.locator(".verdict")).to_have_text(label)
        expect(page.get_by_text("By ridge regression")).to_be_visible()
