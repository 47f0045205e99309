"""The form for reading files, and the progress of reading and tuning."""

import io
import json
import time

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from benchmarks.server import Server
from tests.console.sending import FILES, body_of, drop
from tests.processes import await_end

FOLLOWED = FILES | {"accept": "application/x-ndjson"}


def shown(page):
    """The visible controls, each with what it says."""
    page.get_by_text("More ways to read").click()
    return page.eval_on_selector_all(
        ".controls [name]:visible",
        "all => Object.fromEntries(all.map(c => "
        "[c.name, c.selectedOptions?.[0].text ?? c.placeholder]))",
    )


def test_the_form_gives_the_values_in_force_and_hides_the_rest(page, server, remote, pictures):
    text = "A title\nx;y;class\n1,5;2;é\n2,5;1;é\n0,5;7;b\n"
    (pictures / "t.csv").write_text(text, encoding="cp1252")
    page.goto(f"{server.url}/#new")
    page.get_by_label("Choose files").set_input_files(pictures / "t.csv")
    expect(page.get_by_role("heading", name="2 sets from")).to_be_visible()
    expected = {
        "label_column": "class (detected)",
        "delimiter": "semicolon (detected)",
        "decimal": "comma (detected)",
        "encoding": "cp1252 (detected)",
        "header": "names the columns (detected)",
        "skip_lines": "1 (detected)",
    }
    form = shown(page)
    assert form.items() >= expected.items()
    assert not form.keys() & {"size", "colour", "var", "sheet", "lags", "hop", "labels_from"}

    page.reload()
    page.get_by_label("Choose a folder").set_input_files(pictures / "things")
    expect(page.get_by_role("heading", name="16 sets from")).to_be_visible()
    form = shown(page)
    assert form["size"] == "12 × 12 (detected)"
    assert form["labels_from"] == "the folder above each set (detected)"
    assert not form.keys() & {"delimiter", "window", "label_column", "missing"}


def test_a_lone_table_gets_its_likely_labels_until_the_user_says_no(page, server, remote, tmp_path):
    (tmp_path / "t.csv").write_text("x,y,grape\n1,2,a\n3,1,b\n2,5,a\n")
    page.goto(f"{server.url}/#new")
    page.get_by_label("Choose files").set_input_files(tmp_path / "t.csv")
    expect(page.get_by_role("heading", name="2 sets from")).to_be_visible()
    expect(page.locator(".warning")).to_contain_text("they were taken from “grape”")
    page.get_by_label("Label column").select_option("")
    expect(page.get_by_role("heading", name="1 set from")).to_be_visible()


def test_what_a_collection_has_fixed_is_shown_as_such(http):
    text = "x,y\n" + "".join(f"{np.sin(at):.3f},{np.cos(at / 3):.3f}\n" for at in range(100))
    drop(http, "add", text, window=20)
    form = drop(http, "plan", text)["form"]
    assert form["window"] == {"values": [20], "source": "collection", "is_fixed": True}
    assert (form["hop"]["is_fixed"], "each_row" in form) == (False, False)


def test_the_form_for_arrays_and_for_rows_that_were_only_taken_apart(http, remote, random):
    text = "a,b,c,batch,class\n" + "".join(
        f"{at % 5},1,{at % 3},b{at // 4},k{at // 8}\n" for at in range(16)
    )
    drop(http, "add", text)
    form = drop(http, "read", text)["form"]
    assert (form["each_row"]["values"], "group_column" in form) == ([True], True)
    assert len(drop(http, "read", text, group_column="batch")["answers"]) == 4

    def of_array(shape, **options):
        np.save(packed := io.BytesIO(), random.normal(size=shape))
        return drop(http, "read", {"x.npy": packed.getvalue()}, **options)["form"]

    form = of_array((3, 9), each_row=True)
    assert form["vectors"]["values"] == ["columns"]
    assert not form.keys() & {"var", "label_column", "group_column"}
    assert "each_row" not in of_array((4, 2, 3))


def test_a_reader_that_has_died_while_idle_is_replaced(server, http):
    drop(http, "plan", "1,2\n3,5\n")
    (reader,) = readers_of(server)
    drop(http, "plan", "1,2\n3,5\n")
    assert readers_of(server) == [reader]
    reader.kill()
    await_end([reader])
    assert drop(http, "plan", "1,2\n3,5\n")["plan"]["set_count"] == 1


def long_to_tune(random):
    table = pd.DataFrame(random.normal(size=(6000, 100))).round(2).add_prefix("x")
    return table.assign(label=np.arange(6000) % 30).to_csv(index=False)


def readers_of(server):
    every = psutil.Process(server.process.pid).children(recursive=True)
    return [each for each in every if each.is_running() and "spawn_main" in str(each.cmdline())]


@pytest.mark.slow
def test_tuning_shows_how_far_it_is_and_stops_when_cancelled(
    page, server, remote, random, tmp_path
):
    (tmp_path / "t.csv").write_text(long_to_tune(random))
    page.goto(f"{server.url}/#new")
    page.get_by_label("Choose files").set_input_files(tmp_path / "t.csv")
    page.get_by_role("button", name="Tune").click()
    expect(page.get_by_text("Trying hundreds of settings: ")).to_be_visible()
    page.wait_for_function("() => document.querySelector('progress').value > 0")
    (reader,) = readers_of(server)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Cancelled. Nothing was stored.")).to_be_visible()
    reader.wait(30)
    while "/tune " not in server.log.rpartition("/plan ")[2]:
        time.sleep(0.01)
    assert "/tune 200" not in server.log.rpartition("/plan ")[2]


@pytest.mark.slow
def test_progress_precedes_the_reply_or_the_error_through_any_worker(tmp_path):
    """A new connection each time reaches both workers, of which one passes writes on."""
    with Server(tmp_path, "--workers", "2") as server:
        for action, text, key in [
            ("plan", "1,2\n3,5\n", "plan"),
            ("add", "1,2\n3,5\n", "sets"),
            ("plan", "", "error"),
            ("add", "", "error"),
        ] * 4:
            url, body = f"{server.url}/console/c/{action}", body_of(text)
            reply = httpx.post(url, content=body, headers=FOLLOWED, trust_env=False, timeout=60)
            *steps, last = map(json.loads, reply.text.splitlines())
            assert {*steps[0]["progress"]} == {"step", "share"}
            assert key in last
            assert reply.headers["x-accel-buffering"] == "no"
