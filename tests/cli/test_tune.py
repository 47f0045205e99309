import numpy as np
import pandas as pd
import scipy.io
from scipy.io import wavfile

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


def test_a_column_or_a_pattern_says_what_is_held_out_together(run, random, tmp_path):
    people = np.repeat(np.arange(40), 10)
    sets = random.normal(size=(40, 3, 6))[people] + random.normal(0, 0.01, (400, 3, 6))
    labels = random.permutation(np.arange(40) % 4)[people]
    files = table(tmp_path / "a.csv", sets, labels, person=np.char.add("p", people.astype(str)))
    for option in (("--hold-out-column", "person"), ("--hold-out-pattern", r"#t(\d*)\d$")):
        assert run("tune", *files, *option, "--json")["accuracy"]["low"] < 0.25
    assert "among the numbers" in run("tune", *files, "--hold-out-column", "x1", fails=True)


def test_signals_get_their_lags_and_are_held_out_by_recording(run, remote, random, tmp_path):
    """The two tones are so close that only a long run of steps tells them apart."""
    for side, label, take in np.ndindex(2, 2, 5):
        tone = np.sin((1 + 0.08 * label) * np.arange(480) + random.random() * 7)
        (folder := tmp_path / str(side) / f"tone{label}").mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / f"{take}.wav", 8000, np.float32(tone + random.normal(0, 0.7, 480)))
    output = " ".join(run("add", tmp_path / "0", "--window", 96, "--tune").split())
    assert "The groups are the recordings" in output
    assert f"lags {remote.collection().info().preparation.lags}." in output
    results = run("classify", tmp_path / "1", "--json")["results"]
    assert np.mean([each["label"] in each["source"] for each in results]) > 0.9


def test_what_cannot_be_tuned_is_named(run, random, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"U": np.linalg.qr(random.normal(size=(9, 2)))[0]})
    assert "has no label" in run("tune", tmp_path / "a.mat", fails=True)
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
