import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import wavfile
from sklearn.datasets import load_wine

from tests.engine.test_series import saws
from tests.learn.test_tuning import drowned
from tests.readers.test_formats import film


def table(path, sets, labels, **more):
    ids = np.repeat(np.arange(len(sets)), sets.shape[1])
    columns = {
        "take": np.char.add("t", ids.astype(str)),
        "kind": np.array(list("abcd"))[labels][ids],
    }
    columns |= {name: values[ids] for name, values in more.items()}
    pd.DataFrame(np.concatenate(sets)).add_prefix("x").assign(**columns).to_csv(path, index=False)
    return path, "--group-column", "take", "--label-column", "kind"


def test_add_tune_goes_from_a_table_to_right_answers(run, remote, random, tmp_path):
    old = table(tmp_path / "old.csv", *drowned(random, 120, 4))
    output = run("add", *old, "--tune")
    report = remote.collection().info().tuning_report
    assert report in output
    assert report in run("info")
    new = table(tmp_path / "new.csv", *drowned(random, 40, 4))[0]
    assert int(run("classify", new).splitlines()[-1].split()[0]) >= 38
    assert "--rank does not apply" in run("add", *old, "--tune", "--rank", 2, "-c", "b", fails=True)
    assert "without --tune" in run("add", *old, "--unknown", 0.1, fails=True)


def test_only_a_new_collection_suggests_tuning(run, random, tmp_path):
    for is_new in (True, False):
        run("add", *table(tmp_path / "old.csv", *drowned(random, 8)))
        assert ("--tune" in run.notes) == is_new


@pytest.mark.slow
def test_a_column_or_a_pattern_says_what_is_held_out_together(run, random, tmp_path):
    people = np.repeat(np.arange(40), 10)
    sets = random.normal(size=(40, 3, 6))[people] + random.normal(0, 0.01, (400, 3, 6))
    labels = random.permutation(np.arange(40) % 4)[people]
    files = table(tmp_path / "a.csv", sets, labels, person=np.char.add("p", people.astype(str)))
    for option in (("--hold-out-column", "person"), ("--hold-out-pattern", r"#t(\d*)\d$")):
        assert run("tune", *files, *option, "--json")["accuracy"]["low"] < 0.25
    assert "among the numbers" in run("tune", *files, "--hold-out-column", "x1", fails=True)


def test_signals_get_their_form_and_are_held_out_by_recording(run, remote, random, tmp_path):
    """The two tones are so close that only a long run of steps tells them apart."""
    for side, label, take in np.ndindex(2, 2, 5):
        tone = np.sin((1 + 0.08 * label) * np.arange(480) + random.random() * 7)
        (folder := tmp_path / str(side) / f"tone{label}").mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / f"{take}.wav", 8000, np.float32(tone + random.normal(0, 0.7, 480)))
    output = " ".join(run("add", tmp_path / "0", "--window", 96, "--tune").split())
    assert "The groups are the recordings" in output
    assert f"Series: {remote.collection().info().series}." in output
    results = run("classify", tmp_path / "1", "--json")["results"]
    assert np.mean([each["label"] in each["source"] for each in results]) > 0.9


@pytest.mark.parametrize(
    ("columns", "taken"),
    [
        ({"grape": "abc", "subject": (1, 2)}, "grape"),
        ({"shop": "xy", "target": (3, 4, 5)}, "target"),
    ],
)
def test_a_lone_table_is_tuned_on_its_likely_labels(run, remote, random, tmp_path, columns, taken):
    wines, kinds = load_wine(return_X_y=True)
    frame = pd.DataFrame(wines[::3]).add_prefix("x")
    for name, values in columns.items():
        frame[name] = np.array(list(values))[kinds[::3] % len(values)]
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    run("add", path, "--tune")
    assert f"warning: tuning needs labels, so the column '{taken}' was taken" in run.notes
    assert set(remote.collection().facets("label")) == set(columns[taken])

    frame.drop(columns=taken).assign(one="a", two="b").to_csv(path, index=False)
    assert "one set with no label" in run("add", path, "--tune", "-c", "other", fails=True)


def test_what_cannot_be_tuned_is_named(run, random, tmp_path):
    np.savetxt(tmp_path / "a.csv", random.normal(size=(9, 4)), delimiter=",")
    assert "one set with no label" in run("tune", tmp_path / "a.csv", fails=True)
    np.savez(tmp_path / "b.npz", sets=np.eye(4)[:, :, None], labels=[0, 0, 1, 1])
    assert "a ready basis" in run("tune", tmp_path / "b.npz", fails=True)


def test_windows_of_video_are_held_out_by_clip(run, random, tmp_path):
    for label in ("wave", "nod"):
        (tmp_path / label).mkdir()
        looks = random.random((2, 32, 32))
        for take in range(3):
            frames = 120 * np.tensordot(random.random((20, 2)), looks, 1)
            film(tmp_path / label / f"{take}.avi", frames.astype("u1"), "ffv1")
    tuning = run("tune", tmp_path, "--window", 5, "--size", "8x8")
    assert "Tuned settings" in tuning
    assert "recording" in tuning


def wine(folder):
    table = load_wine(as_frame=True).frame
    table["target"] = np.array(["=red", "rosé", "white, dry"])[table.target]
    table[::2].to_csv(folder / "old.csv", index=False)
    return table[1::2]


def test_a_table_tuned_with_no_option_answers_each_row(run, tmp_path):
    (new := wine(tmp_path)).to_csv(tmp_path / "labelled.csv", index=False)
    new.drop(columns="target").to_csv(tmp_path / "new.csv", index=False)
    assert "Queries of 1 sample" in run(
        "add", tmp_path / "old.csv", "--label-column", "target", "--tune"
    )
    right, _, count = run("classify", tmp_path / "labelled.csv").splitlines()[-1].split()[:3]
    assert (int(right) >= 84, count, "--no-each-row" in run.notes) == (True, "89", True)
    assert "3 of 3 agree" in run("classify", tmp_path / "labelled.csv", "--no-each-row")
    run("classify", tmp_path / "new.csv", "--output", tmp_path / "answers.csv")
    answers = pd.read_csv(tmp_path / "answers.csv")
    assert sum(answers.label.str.lstrip("'") == new.target.values) == int(right)
    assert not answers.label.str.startswith("=").any()
    assert "overwrite" in run(
        "classify", tmp_path / "new.csv", "-o", tmp_path / "new.csv", fails=True
    )


def test_rows_that_are_classified_together_name_the_other_reading(run, tmp_path):
    wine(tmp_path).to_csv(tmp_path / "new.csv", index=False)
    run("add", tmp_path / "old.csv", "--label-column", "target", "--rank", 2)
    run("classify", tmp_path / "new.csv")
    assert "--each-row gives an answer for each row" in run.notes


def test_each_picture_gets_an_answer_where_a_label_was_one_folder(run, random, tmp_path):
    looks = random.random((2, 3, 12, 12))
    for side, label, take in np.ndindex(2, 2, 15):
        (folder := tmp_path / str(side) / f"kind{label}").mkdir(parents=True, exist_ok=True)
        pixels = 80 * np.tensordot(random.random(3), looks[label], 1)
        Image.fromarray(pixels.astype("u1")).save(folder / f"{take}.png")
    assert "--labels-from folder" in run("add", tmp_path / "0", "--tune", fails=True)
    run("add", tmp_path / "0", "--labels-from", "folder", "--tune")
    run("configure", "--neighbors", 2)
    assert "30 of 30 agree" in run("classify", tmp_path / "1")


def test_a_ts_file_is_tuned_as_series_before_or_after_it_is_stored(run, remote, random, tmp_path):
    for name in ("old", "new"):
        rows = zip(*saws(random, 20), strict=True)
        lines = [f"{','.join(map(str, steps.ravel()))}:{label}" for steps, label in rows]
        (tmp_path / f"{name}.ts").write_text("\n".join(["@classLabel true 0 1", "@data", *lines]))
    run("add", tmp_path / "old.ts", "--tune", "-c", "before")
    run("add", tmp_path / "old.ts", "-c", "after")
    run("tune", "-c", "after")
    for name in ("before", "after"):
        assert "20 of 20 agree" in run("classify", tmp_path / "new.ts", "-c", name)
    assert "asked whole" in run("tune", "-c", "after", "--query-size", 5, fails=True)
    run("export", tmp_path / "all.npz", "-c", "after")
    assert "Series: " in run("tune", tmp_path / "all.npz")


def test_rows_that_were_stored_singly_are_answered_singly(run, tmp_path):
    wine(tmp_path).to_csv(tmp_path / "new.csv", index=False)
    run("add", tmp_path / "old.csv", "--label-column", "target", "--each-row", "--tune")
    assert "of 89 agree" in run("classify", tmp_path / "new.csv")
