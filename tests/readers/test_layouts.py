"""Labels, layouts and scales that need no option, and filled collections that keep theirs."""

import warnings

import h5py
import httpx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from PIL import Image

import spanseek
from spanseek_client import InvalidRequestError
from tests.readers import writers
from tests.readers.writers import CLIP, NUMBERS


def labels_in(*paths, **options):
    with warnings.catch_warnings(action="ignore"):
        return [each.label for each in spanseek.read(*paths, **options)]


def pictures(root, folders):
    for folder in folders.split():
        (root / folder).mkdir(parents=True)
        Image.fromarray(CLIP[0]).save(root / folder / "1.png")
    return root / folders.split("/")[0]


def table(path, labels, name="kind"):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(NUMBERS[: len(labels)], columns=list("xyz")).assign(**{name: labels}).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize(
    ("folders", "labels"),
    [
        ("train/cat train/dog", "cat dog"),
        ("pets/cat pets/dog", "cat dog"),
        ("training/0 training/1", "0 1"),
        ("orl_faces/s1 orl_faces/s2", "s1 s2"),
        ("all/test/cat all/train/cat all/train/dog", "cat cat dog"),
        ("cup/cup1 cup/red_cup", "cup cup"),
        ("ann/visit1 ann/visit2", "ann ann"),
        ("train/cat/tom train/dog/rex", "cat dog"),
        ("cup/front cup/side", "cup cup"),
        ("all/bullet_train/t1 all/freight_train/t1", "bullet_train freight_train"),
        ("train/bus train/train", "bus train"),
        ("shots/class_0 shots/class_1", "class_0 class_1"),
        ("all/train/images/cat all/val/images/dog", "cat dog"),
        ("all/cat/test all/cat/train", "cat cat"),
    ],
)
def test_a_folder_of_pictures_is_a_class_unless_it_is_an_example_of_one(tmp_path, folders, labels):
    assert labels_in(pictures(tmp_path, folders)) == labels.split()


def test_a_filled_collection_goes_on_taking_labels_from_where_it_did(tmp_path, embedded):
    cups, cows = pictures(tmp_path, "cup/red cup/blue"), pictures(tmp_path, "cow/big cow/small")
    (by_parent := embedded.create_collection("a", 1536)).add(
        samples=CLIP[:1].reshape(1, 1, -1), labels=["cup"]
    )
    assert labels_in(cups, like=by_parent) + labels_in(cows, like=by_parent) == [
        "cup",
        "cup",
        "cow",
        "cow",
    ]
    (by_folder := embedded.create_collection("b", 1536)).add(spanseek.read(cups))
    assert labels_in(cows, like=by_folder) == ["big", "small"]


@pytest.mark.parametrize(("name", "labels"), [("label", ["a", "b"]), ("Class", [0, 1])])
def test_a_column_called_label_or_class_holds_the_labels(tmp_path, embedded, name, labels):
    sets = spanseek.read(table(tmp_path / "a.csv", labels * 2, name))
    assert [(each.label, each.samples.shape) for each in sets] == [
        (each, (2, 3)) for each in labels
    ]
    (collection := embedded.create_collection("c", 3)).add(sets)
    (tmp_path / "query.csv").write_text("x,y,z\n1,2,3\n3,1,1\n")
    assert labels_in(tmp_path / "query.csv", like=collection) == [None]


def test_where_such_a_column_had_another_use_the_option_is_printed(tmp_path, embedded):
    (filled := embedded.create_collection("c", 4)).add(samples=[np.eye(4)[:2]])
    for folder in ("walk", "run"):
        table(tmp_path / "moves" / folder / "1.csv", [0, 1, 1], "label")
    scores = table(tmp_path / "scores.csv", [0.5, 1, 1], "label")
    for path, options, labels in (
        (tmp_path / "moves", {}, ["run", "walk"]),
        (tmp_path / "moves" / "run" / "1.csv", {"like": filled}, [None]),
        (scores, {}, [None]),
    ):
        with pytest.warns(UserWarning, match="give --label-column label"):
            sets = spanseek.read(path, **options)
        assert [(each.label, each.dim) for each in sets] == [(label, 4) for label in labels]


@pytest.mark.parametrize("first", ["a", "z"])
def test_labels_have_one_type_in_all_the_files(tmp_path, first):
    table(tmp_path / f"{first}.csv", [1, 2])
    table(tmp_path / "m.csv", ["1", "x"])
    assert set(labels_in(tmp_path, label_column="kind")) == {"1", "2", "x"}


@pytest.mark.parametrize(
    ("earlier", "later", "labels"),
    [(["1", "x"], [1, 3], {"1", "x", "3"}), ([1, 2], ["1", "x"], {1, 2, "x"})],
)
def test_labels_take_the_collections_type(tmp_path, db, earlier, later, labels):
    collection = db.create_collection("c", 3)
    collection.add(spanseek.read(table(tmp_path / "a.csv", earlier), label_column="kind"))
    without_like = spanseek.read(table(tmp_path / "b.csv", later[:1]), label_column="kind")
    collection.add(without_like)
    assert collection.facets("label")[earlier[0]] == 2
    collection.add(spanseek.read(table(tmp_path / "c.csv", later), like=collection))
    assert set(collection.facets("label")) == labels


@pytest.mark.parametrize("other", ["MILL A", "Mill\xa0A", "\uff2dill A", "Mill\u200b A"])
def test_labels_that_look_alike_are_reported(tmp_path, embedded, other):
    with pytest.warns(UserWarning, match="look alike"):
        spanseek.read(table(tmp_path / "a.csv", ["Mill A", other]), label_column="kind")
    (collection := embedded.create_collection("c", 3)).add(samples=[NUMBERS], labels=["Mill A"])
    with pytest.warns(UserWarning, match="look alike"):
        spanseek.read(table(tmp_path / "a.csv", [other]), label_column="kind", like=collection)


@pytest.mark.parametrize("suffix", ["edf", "parquet", "xlsx", "csv"])
def test_one_channel_is_not_turned_into_one_vector_unasked(tmp_path, suffix):
    path, column = tmp_path / f"a.{suffix}", pd.DataFrame({"E0": np.sin(np.arange(200))})
    if suffix == "edf":
        writers.edf(path, seconds=1, channels=1)
    else:
        getattr(column, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(path, index=False)
    with pytest.raises(InvalidRequestError, match="--window"):
        spanseek.read(path)
    assert spanseek.read(path, vectors="columns")[0].dim == 200
    assert len(spanseek.read(path, window=100)) == 2


@pytest.mark.parametrize("form", ["bytes", "floats", "planes", "matlab", "grey"])
def test_an_array_of_pictures_gives_what_their_files_would(tmp_path, random, form):
    colours, labels = random.integers(0, 255, (6, 9, 12, 3), np.uint8), np.arange(6) // 3
    for at, pixels in enumerate(colours):
        (tmp_path / "train" / str(labels[at])).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(tmp_path / "train" / str(labels[at]) / f"{at}.png")
    array, options = {
        "bytes": (colours, {}),
        "floats": (colours.astype(float), {"kind": "images", "colour": True}),
        "planes": (colours.transpose(0, 3, 1, 2), {"colour": True}),
        "matlab": (colours.transpose(1, 2, 3, 0), {}),
        "grey": (colours @ [0.299, 0.587, 0.114], {"kind": "images"}),
    }[form]
    if form == "matlab":
        scipy.io.savemat(path := tmp_path / "a.mat", {"x": array, "labels": labels})
    else:
        np.savez(path := tmp_path / "a.npz", x=array, labels=labels)
    files = spanseek.read(tmp_path / "train", colour=options.get("colour"))
    for ours, theirs in zip(spanseek.read(path, **options), files, strict=True):
        assert str(ours.label) == theirs.label
        assert ours.samples == pytest.approx(theirs.samples.astype(float), abs=0.6)


def test_joints_in_three_dimensions_stay_samples(tmp_path, random):
    np.save(tmp_path / "a.npy", random.normal(size=(4, 30, 21, 3)))
    with pytest.warns(UserWarning, match="--as images"):
        assert [each.samples.shape for each in spanseek.read(tmp_path / "a.npy")] == [(30, 63)] * 4


def test_a_partitioned_folder_is_one_table_as_for_pandas(tmp_path, embedded):
    whole = writers.frame().rename(columns={"label": "move"}).assign(year=[2023, 2024] * 20)
    whole.to_parquet(tmp_path / "moves", partition_cols=["year", "move"])
    by_pandas = pd.read_parquet(tmp_path / "moves")
    for column, options in (("move", {}), ("year", {"label_column": "year"})):
        sets = {each.label: each.samples for each in spanseek.read(tmp_path / "moves", **options)}
        assert len(sets) == whole[column].nunique()
        for label, rows in by_pandas.groupby(column, observed=True):
            assert sets[label].tolist() == rows[list("xyz")].to_numpy().tolist()
    (filled := embedded.create_collection("c", 3)).add(samples=[NUMBERS], labels=["move=walk"])
    assert labels_in(tmp_path / "moves", like=filled).count("move=walk") == 2


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
def test_a_collection_with_no_record_of_units_keeps_its_files_own_numbers(tmp_path, embedded):
    floats = writers.by_libsndfile("WAV", "FLOAT", path := tmp_path / "a.wav")[:400, None] / 32768
    preparation = {"window": 400, "lags": 1, "sample_rate": writers.RATE}
    (old := embedded.create_collection("old", 1, preparation=preparation)).add(samples=[floats])
    with pytest.warns(UserWarning, match="numbers of its own depth"):
        assert spanseek.read(path, like=old)[0].samples == pytest.approx(floats)
    without_like = spanseek.read(path, lags=1)[0]
    assert without_like.samples == pytest.approx(32768 * floats)
    assert old.samples(old.add([without_like]).ids[0]) == pytest.approx(floats)
    assert old.info().preparation.units is None

    (other := embedded.create_collection("other", 3)).add(samples=[NUMBERS])
    writers.TABLES["packed.he5"](path := tmp_path / "a.he5")
    with h5py.File(path) as file, pytest.warns(UserWarning, match="not applied"):
        assert (spanseek.read(path, like=other)[0].samples == file["x"][:15]).all()


def test_units_and_odd_rates_are_remembered_out_of_older_clients_way(tmp_path, server, remote):
    first = spanseek.read(writers.edf(tmp_path / "a.edf", "mV", 62.5, 2), window=125, lags=1)
    (collection := remote.create_collection("c", 2)).add(first)
    scales = {"units": {"e0": "mV", "e1": "mV"}, "sample_rate": 62.5}
    assert collection.info().preparation.later_fields == scales
    reply = httpx.get(f"{server.url}/collections/c", trust_env=False).json()
    assert (reply["more_preparation"], reply["preparation"]["sample_rate"]) == (scales, None)
    assert "units" not in reply["preparation"]
    later = writers.edf(tmp_path / "b.edf", "uV", 62.5, 2)
    assert spanseek.read(later, like=collection)[0].samples == pytest.approx(first[0].samples)
    with pytest.raises(InvalidRequestError, match="e0 in uV, but the collection has it in mV"):
        collection.add(spanseek.read(later, window=125, lags=1))


def test_folders_that_a_neighbour_has_too_are_no_classes(tmp_path):
    pictures(tmp_path, "ann/office ann/garden bo/office bo/garden")
    assert labels_in(tmp_path / "ann") == ["ann", "ann"]


def test_a_column_of_names_or_one_that_columns_leaves_out_gives_no_labels(tmp_path):
    assert labels_in(table(tmp_path / "a.csv", [f"row {at}" for at in range(40)], "label")) == [
        None
    ]
    path = table(tmp_path / "b.csv", ["a", "b"] * 20, "label")
    assert labels_in(path, columns="x,y") == [None]
    assert labels_in(path, window=20) == [None, None]


def test_a_guess_that_a_filled_collection_did_not_make_is_refused(tmp_path, embedded):
    (old := embedded.create_collection("c", 3, preparation={"center": False})).add(
        samples=[NUMBERS[:1]]
    )
    path = table(tmp_path / "a.csv", ["a", "b"], "label")
    with pytest.raises(InvalidRequestError, match=r"guessed its label_column.*like=collection"):
        old.add(spanseek.read(path))
    assert len(old.add(spanseek.read(path, label_column="label")).ids) == 2


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
def test_later_files_are_read_as_the_first_were(tmp_path, embedded, random):
    writers.frame().assign(day=["2024-01-01", None] * 20).to_parquet(
        tmp_path / "t", partition_cols=["day"]
    )
    (tables := embedded.create_collection("t", 3)).add(spanseek.read(tmp_path / "t"))
    tables.add(spanseek.read(tmp_path / "t", like=tables))
    assert tables.count() == 3
    writers.TABLES["packed.he5"](tmp_path / "a.he5")
    assert (
        spanseek.read(tmp_path / "a.he5", like=tables)[0].samples.tolist() == NUMBERS[:15].tolist()
    )

    np.save(path := tmp_path / "a.npy", random.integers(0, 255, (6, 64, 64, 3), np.uint8))
    (photos := embedded.create_collection("p", 192)).add(spanseek.read(path, size=8, colour=True))
    assert [each.samples.shape for each in spanseek.read(path, like=photos)] == [(6, 192)]


def test_arrays_that_measure_the_same_take_one_unit(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=NUMBERS).attrs["units"] = "mV"
        file.create_dataset("b", data=1000 * NUMBERS).attrs["units"] = np.array([b"uV"])
    first, second = spanseek.read(tmp_path / "a.h5", var="*", kind="samples")
    assert second.samples == pytest.approx(first.samples)


@pytest.mark.parametrize("other", ["1.0", "01", "1.000e+00"])
def test_numbers_that_are_spelled_in_two_ways_are_reported(tmp_path, other):
    with pytest.warns(UserWarning, match="look alike"):
        spanseek.read(table(tmp_path / "a.csv", ["1", other]), label_column="kind")
