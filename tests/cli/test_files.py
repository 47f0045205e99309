"""From files to answers, as a user would type it."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from PIL import Image
from scipy.io import wavfile

from benchmarks import datasets
from benchmarks.accuracy.measuring import write_ts_file
from tests import oracle


def test_tsukuba_test_sets_match_their_reference_subspaces(run, tmp_path):
    folder, data = datasets.locate("files"), ("--data", tmp_path / "data")
    assert "Added 6 sets of dim 576" in run("add", folder / "reference_subspaces.mat", *data)
    query = "query", folder / "TsukubaHandDigitsDataset24x24.mat", "--rank", 5
    assert "--var testData" in run(*query, *data, fails=True)
    results = run(*query, "--var", "testData", "--json", *data)["results"]
    assert [(r["rank"], r["hits"][0]["metadata"]["position"]) for r in results] == [
        (5, position) for position in range(1, 7)
    ]


def test_digits_grouped_by_the_last_column(run, remote):
    path = datasets.locate("files") / "digits.csv"
    run("add", path, "--group-column", "last", "--rank", 8)
    assert "replacing 10" in run("add", path)
    assert (remote.collection().info().dim, remote.collection().count()) == (64, 10)
    table, three = (
        np.loadtxt(path, delimiter=","),
        remote.collection().get("files/digits.csv#3", basis=True),
    )
    assert three.label == 3
    assert oracle.same_span(three.basis, oracle.leading(table[table[:, -1] == 3, :-1], 8))


def test_another_kind_of_data_is_sent_to_another_collection(run, remote, tmp_path, random):
    one, two = tmp_path / "one.ts", tmp_path / "two.ts"
    for channels, path in enumerate((one, two), 1):
        write_ts_file(random.normal(size=(2, 20, channels)), np.array(["a", "b"]), path)
    run("add", one)
    assert "use another collection" in run("add", two, fails=True)


def test_eth80_as_folders_gives_the_hits_that_its_arrays_give(run, remote, tmp_path):
    views = datasets.eth80()
    for number, view in np.ndindex(80, 41):
        side = "test" if view % 3 == 0 else "train"
        path = tmp_path / side / f"kind{number // 10}" / f"{number:02}" / f"{view}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(views[number, view]).save(path)
    run("add", tmp_path / "train", "--rank", 9)
    # Exactly, as the two collections have different probes, and so different shortlists.
    results = run("classify", tmp_path / "test", "--mode", "exact", "--json")["results"]

    arrays, vectors = remote.create_collection("arrays", 1024, rank=9), views.reshape(80, 41, -1)
    labels = [f"kind{number // 10}" for number in range(80)]
    ids = [f"train/{label}/{number:02}" for number, label in enumerate(labels)]
    arrays.add(samples=vectors[:, np.arange(41) % 3 != 0], ids=ids, labels=labels)
    votes = arrays.classify_batch(samples=vectors[:, ::3], mode="exact")
    for result, vote in zip(results, votes, strict=True):
        assert result["label"] == vote.label
        assert [hit["id"] for hit in result["hits"]] == [hit.id for hit in vote.hits]
        assert result["hits"][0]["distance"] == pytest.approx(vote.hits[0].distance, abs=1e-5)


def test_a_query_is_prepared_as_the_collection_remembers(run, tmp_path, random):
    for name in ("a", "b"):
        (tmp_path / "pics" / name).mkdir(parents=True)
        for view in range(4):
            pixels = random.integers(0, 256, (20, 30, 3), np.uint8)
            Image.fromarray(pixels).save(tmp_path / "pics" / name / f"{view}.png")
    run("add", tmp_path / "pics", "--size", "6x4", "--colour", "--center")
    (result,) = run("query", tmp_path / "pics" / "b", "--json")["results"]
    assert (result["rank"], result["hits"][0]["id"]) == (3, "pics/b")
    assert result["hits"][0]["distance"] < 1e-5
    assert "prepared with size [6, 4]" in run("query", tmp_path / "pics", "--size", 8, fails=True)

    wavfile.write(tmp_path / "s.wav", 8000, random.standard_normal(1000).astype(np.float32))
    run("add", tmp_path / "s.wav", "-c", "sound", "--window", 200, "--lags", 16)
    results = run("query", tmp_path / "s.wav", "-c", "sound", "--json")["results"]
    assert [result["hits"][0]["metadata"]["start"] for result in results] == [0, 200, 400, 600, 800]
    assert run("recall", tmp_path / "s.wav", "-c", "sound", "--json")["queries"] == 5


def test_evaluate_matches_a_plain_leave_one_out(run, remote, random):
    bases, labels = oracle.clustered(random, 40, 8, 2), random.integers(3, size=40)
    remote.collection().add(bases=bases, labels=labels)
    report = run("evaluate", "--neighbors", 1, "--json")
    for result in report["results"]:
        distances = np.array(
            [oracle.distance(each, bases, result["metric"], 0.5**0.5) for each in bases]
        )
        nearest = (distances + 9 * np.eye(40)).argmin(axis=1)
        assert result["accuracy"] == pytest.approx(np.mean(labels[nearest] == labels))
    assert (len(report["results"]), sum(cell["count"] for cell in report["confusion"])) == (6, 40)
    assert "true \\ given" in run("evaluate")


def test_managing_and_backing_up(run, remote, tmp_path):
    label = "[bold]x\x1b[2J"
    remote.collection().add(bases=np.eye(3)[:, :, None], ids=list("abc"), labels=[label] * 3)
    np.save(tmp_path / "q.npy", [1.0, 0, 0])
    assert "[bold]x\\x1b[2J" in run("query", tmp_path / "q.npy", "--angles")
    run("snapshot", tmp_path / "s.tar")
    run("restore", tmp_path / "s.tar", "-c", "restored")
    run("copy", "restored", "copied", "--features", 64)
    run("export", tmp_path / "e.npz", "-c", "copied")
    run("add", tmp_path / "e.npz", "-c", "imported")
    assert list(remote.collection("imported").items()) == list(remote.collection().items())
    assert run("info", "copied", "--json")["features"] == 64
    assert run("delete", "a", "b", "--json") == {"deleted": 2}
    run("delete", "--all", fails=True)
    run("delete", "--all", "--yes")
    names = [each["name"] for each in run("collections", "--json")["collections"]]
    assert names == ["copied", "imported", "restored"]


def test_a_bad_set_is_named_and_leaves_no_empty_collection(run, remote, tmp_path):
    np.save(tmp_path / "sets.npy", np.arange(3)[::-1, None, None] * np.ones((3, 2, 5)))
    assert "sets.npy#2: the matrix is all zeros" in run(
        "add", tmp_path / "sets.npy", "--as", "samples", fails=True
    )
    assert "no such file" in run("add", tmp_path / "missing", fails=True)
    assert "not a Spanseek data folder" in run("info", "--data", tmp_path / "typo", fails=True)
    assert remote.list_collections() == []


def test_inspect_shows_the_true_ranks_that_add_then_stores(run, remote, tmp_path, random):
    rows = np.c_[np.arange(400), 1e6 + random.normal(size=(400, 3))]
    np.savetxt(tmp_path / "raw.csv", rows, "%.2f", ",", header="time,a,b,c")
    plan = run("inspect", tmp_path / "raw.csv", "--window", 100, "--json")
    assert [each["use"] for each in plan["tables"][0]["columns"]] == ["left out"] + ["numbers"] * 3
    assert (plan["dim"], plan["ranks"]) == (75, [{"rank": 1, "sets": 4}])
    assert "--center" in plan["warnings"][-1]
    assert remote.list_collections() == []
    assert "4 sets of dim 75, with rank 1" in run("add", tmp_path / "raw.csv", "--window", 100)


def test_appending_passes_over_repeats_and_one_label_has_no_score(run, remote, tmp_path):
    for row, said in (("1,0,0", "Added 1"), ("0,2,0", "appending 1"), ("0,2,0", "Passed over 1")):
        (tmp_path / "t.csv").write_text(f"{row}\n")
        options = "--append", "--weighting", 1, "--label", "x", "--as", "samples"
        assert said in run("add", tmp_path / "t.csv", *options)
    item = remote.collection().get(f"{tmp_path.name}/t.csv", basis=True)
    assert item.singular_values == pytest.approx([2, 1])
    assert "nothing to tell apart" in run("evaluate", fails=True)


@pytest.mark.parametrize("form", ["npy", "mat", "v73.mat"])
def test_complex_files_need_the_setting_and_survive_an_export(run, remote, random, tmp_path, form):
    sets, path = random.normal(size=(5, 2, 7, 2)) @ [1, 1j], tmp_path / f"a.{form}"
    if form == "npy":
        np.save(path, sets.astype(np.complex64))
    elif form == "mat":
        scipy.io.savemat(path, {"X": sets.T})
    else:
        with h5py.File(path, "w") as file:
            file["X"] = sets.view([("real", "f8"), ("imag", "f8")])
    assert "--field complex" in run("add", path, "--as", "samples", fails=True)
    run("add", path, "--as", "samples", "--field", "complex")
    run("export", tmp_path / "export.npz")
    run("add", tmp_path / "export.npz", "-c", "again")
    hits = remote.collection("again").query(samples=sets[0], limit=5, angles=True).hits
    expected = sorted(scipy.linalg.subspace_angles(sets[0].T, each.T).sum() for each in sets)
    assert sorted(sum(hit.angles) for hit in hits) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_a_folder_is_left_indexed_and_can_be_read_while_it_is_served(run, server, tmp_path, random):
    np.save(tmp_path / "a.npy", random.normal(size=(5000, 2, 8)))
    run("add", tmp_path / "a.npy", "--as", "samples", "--data", tmp_path / "data")
    assert run("info", "--json", "--data", tmp_path / "data")["index"] == "ivf"
    run("add", tmp_path / "a.npy", "--as", "samples")
    assert run("count", "--data", server.data) == "5000\n"
    assert "5,000 items, ok" in run("check", "--data", server.data)
    assert "locked" in run("delete", "--all", "--yes", "--data", server.data, fails=True)
