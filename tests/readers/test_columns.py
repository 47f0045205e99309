"""Which of a table's columns and rows are data, and how they match a collection's."""

import csv
import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import spanseek
from benchmarks import datasets
from spanseek.readers.feeding import context_for
from spanseek.readers.reading import read_sets
from spanseek_client import InvalidRequestError


@pytest.fixture
def read(tmp_path):
    def read(text, name="t.csv", **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        with warnings.catch_warnings(record=True, action="always") as caught:
            sets = spanseek.read(tmp_path / name, **options)
        read.said = " ".join(str(each.message) for each in caught)
        return sets

    return read


XY = [[1, 5], [7, 2], [3, 9], [4, 4]]


def table(header, firsts, end=""):
    return (
        f"{header}\n"
        + "".join(f"{first},{x},{y}\n" for first, (x, y) in zip(firsts, XY, strict=True))
        + end
    )


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("time", range(1_700_000_000, 1_700_000_004)),
        ("Time (s)", [0.3, 0.2, 0.1, 0]),
        ("timestamp_ms", [5, 3, 9, 4]),
        ("t", [0, 0.5, 1, 1.5]),
        ("frame", [0, 1, 0, 1]),
        ("No.", [1, 2, 3, 4]),
        ("id", [7, 7, 3, 3]),
        ("when", [f"2024-05-0{day}T10:00:00Z" for day in range(1, 5)]),
        ("day", [f"{day} May 2024 10:00" for day in range(1, 5)]),
        ("remarks", ["", '"fine, 5 times"', "", "again"]),
    ],
)
def test_times_counters_and_text_are_left_out_with_a_note(read, name, cells):
    assert read(table(f"{name},x,y", cells))[0].samples.tolist() == XY
    assert f"left out {name!r}" in read.said


@pytest.mark.parametrize(
    ("name", "cells"),
    [("z", range(4)), ("odometer", range(10**9, 10**9 + 4)), ("time", [3, 1, 4, 2])],
)
def test_a_column_is_never_dropped_only_for_rising_or_only_for_its_name(read, name, cells):
    assert read(table(f"{name},x,y", cells))[0].samples[:, 0].tolist() == list(cells)


@pytest.mark.parametrize(
    "text",
    [
        table("k,x,y", "aaaa", "Total,15,20\n"),
        table("k,x,y", "aaaa", ",15,20\n"),
        table("k,x,y", "aaaa", "Sum,15,20\nMean,3.75,5\nSource: the lab\n"),
        table("k,x,y\n,mm,mm", "aaaa"),
        table("k,x,y\n-,[m/s],[m/s]", "aaaa"),
        table("k,x,y\n-,-,-", "aaaa"),
        table(",position,position\nk,x,y", "aaaa"),
        table("Rate,250\nSerial,7\nk,x,y", "aaaa"),
        table("k,x,y", ["a", "a", "k,x,y\na", "# paused\na"]),
        "k day x y\n" + "".join(f"a Jan {x}, 2024 {x} {y}\n" for x, y in XY),
        "k at x y\n" + "".join(f"a 2024-01-0{x} 10:00 {x} {y}\n" for x, y in XY),
    ],
)
def test_totals_extra_headers_and_dates_with_spaces_do_not_change_the_numbers(read, text):
    (only,) = read(text, label_column="k")
    assert (only.label, only.samples.tolist()) == ("a", XY)
    assert only.preparation["column_names"] == ["x", "y"]


def test_a_label_that_sounds_like_a_total_is_data(read):
    assert len(read(table("k,x,y", ["good", "total", "good", "average"]), label_column="k")) == 3


def test_columns_match_by_name_in_any_order_or_case(read, embedded):
    collection = embedded.create_collection("c", 3)
    collection.add(read("x,y,z\n1,0,0\n"))
    for options in ({}, {"like": collection}):
        assert collection.query(read("Z,extra,y,X\n0,5,0,1\n", **options)).hits[0].distance < 1e-6
        with pytest.raises(InvalidRequestError, match="'z'"):
            collection.query(read("x,y,w\n1,0,0\n", **options))
    assert read("x,y,w\n1,2,3\n", like=collection, columns="w,y,x")[0].samples.tolist() == [
        [3, 2, 1]
    ]


def test_a_collection_that_counted_the_time_still_takes_its_files(read, embedded):
    older = embedded.create_collection("c", 3, preparation={"label_column": "last"})
    older.add(samples=[np.eye(3)])
    (only,) = read("time,x,y,k\n1,2,3,7\n2,4,6,7\n", like=older)
    assert (only.label, only.samples.tolist()) == (7, [[1, 2, 3], [2, 4, 6]])
    assert "kept 'time'" in read.said


def test_missing_values_are_refused_dropped_or_filled(read):
    text = "x,y\n1,2\n3,\n5,NaN\n7,8\n9,5\n"
    with pytest.raises(InvalidRequestError, match=r"row 3, column 2.*--missing drop"):
        read(text)
    assert read(text, missing="drop")[0].samples.tolist() == [[1, 2], [7, 8], [9, 5]]
    assert "missing values: 2" in read.said
    assert read(text, missing="fill")[0].samples[:, 1].tolist() == [2, 5, 5, 8, 5]
    assert read(text, missing="fill", window=5, lags=1)[0].samples[:, 1].tolist() == [2, 4, 6, 8, 5]
    assert [each.metadata["start"] for each in read(text, missing="drop", window=2, lags=1)] == [3]


def test_no_window_crosses_a_gap(read):
    def spans(labels):
        text = "v,k\n" + "".join(f"{at + 0.5},{label}\n" for at, label in enumerate(labels))
        sets = read(text, label_column="k", window=2, lags=1)
        return [
            (each.label, each.metadata["start"], each.metadata["end"], each.samples[1, 0])
            for each in sets
        ]

    assert spans("aaabbaa") == [("a", 0, 2, 1.5), ("a", 5, 7, 6.5), ("b", 3, 5, 4.5)]
    assert spans("abab") == [("a", 0, 3, 2.5), ("b", 1, 4, 3.5)]
    with pytest.raises(InvalidRequestError, match="shorter than a window: 3"):
        read("v,k\n1,a\n2,a\n3,b\n4,b\n5,a\n6,a\n", label_column="k", window=4)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 8},
        {"var": "X"},
        {"lags": 2},
        {"sheet": 1},
        {"label_column": 1, "vectors": "columns"},
        {"exclude": "none"},
    ],
)
def test_an_option_that_does_not_apply_is_an_error(read, options):
    with pytest.raises(InvalidRequestError, match=f"--{list(options)[-1]}") as caught:
        read("1,2\n3,4\n", **options)
    assert caught.value.code == "unused_option"


@pytest.mark.parametrize(("cell", "cause"), [("1+2j", "complex numbers"), ("$5", "plain numbers")])
def test_numbers_that_cannot_be_used_are_not_passed_over_as_text(read, cell, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(f"x,y\n1,{cell}\n2,{cell}\n")


DATES = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y", "%B %d, %Y", "%s"]


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_in_random_dialects_read_back(read, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    count, dim, mark, spelling = (
        random.integers(3, 70),
        random.integers(2, 7),
        pick(".", ","),
        pick(*DATES),
    )
    matrix = (random.normal(size=(count, dim)) * 10.0 ** random.integers(0, 5)).round(pick(1, 2, 4))
    labels = [pick("café", "a b", "x;y", 'say "hi"') for _ in matrix]
    columns = {f"v{at}": [str(x).replace(".", mark) for x in matrix[:, at]] for at in range(dim)}
    start = datetime.datetime(2024, 1, 1)
    columns["kind"] = labels
    if pick(True, False):
        columns["Time"] = [
            (start + datetime.timedelta(at)).strftime(spelling) for at in range(count)
        ]
    if pick(True, False):
        columns["note"] = [pick("ok", "bad, 2 times", "see; below") for _ in matrix]
    names, text = random.permutation(list(columns)).tolist(), io.StringIO(newline="")
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(
        text, delimiter=pick(*",;\t| "), lineterminator=pick("\n", "\r\n"), quoting=quoting
    )
    writer.writerows([["Trial of May"], []] * pick(0, 1))
    writer.writerows([names, *zip(*(columns[name] for name in names), strict=True)])
    sets = read(
        text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), label_column="kind"
    )
    order = [int(name[1:]) for name in names if name[0] == "v"]
    assert {each.label: each.samples.tolist() for each in sets} == {
        label: matrix[np.array(labels) == label][:, order].tolist() for label in labels
    }


@pytest.mark.parametrize("center", [False, True])
def test_a_table_larger_than_memory_allows_gives_the_same_subspaces(
    tmp_path, random, monkeypatch, center
):
    monkeypatch.setattr("spanseek.readers.spool._BUFFER_BYTES", 1000)
    matrix, groups = (
        50 + random.normal(size=(6000, 4)) * [9, 5, 2, 1],
        random.integers(3, size=6000),
    )
    np.savetxt(tmp_path / "t.csv", np.c_[matrix, groups], ["%.17g"] * 4 + ["%d"])
    context, shares = context_for(None, {"group_column": "last", "center": center}), []
    for each in read_sets(
        [tmp_path / "t.csv"], context, lambda done, total, _: shares.append(done / total)
    ):
        assert (each.samples == matrix[groups == each.label]).all()
    assert (shares == sorted(shares), len(set(shares)) > 5, shares[-1]) == (True, True, 1)
    context.largest_set = 1000
    for each in read_sets([tmp_path / "t.csv"], context):
        rows, moments = matrix[groups == each.label], each.moments
        assert len(each.samples) < len(rows) / 5
        assert set(map(bytes, each.samples)) < set(map(bytes, rows))
        assert (moments.count, moments.mean) == (len(rows), pytest.approx(rows.mean(axis=0)))
        assert moments.root.T @ moments.root == pytest.approx(len(rows) * np.cov(rows.T, bias=True))


def test_japanese_vowels_as_a_table_scores_as_its_arrays_do(read, embedded):
    with np.load(datasets.locate("japanese_vowels.npz")) as file:
        frames, offsets, labels, is_test = (
            file[name] for name in ("X", "offsets", "labels", "is_test")
        )
    sets, lengths = np.split(frames, offsets[1:-1]), np.diff(offsets)
    rows = pd.DataFrame(frames.astype(float)).add_prefix("c")
    rows.insert(0, "id", np.arange(len(sets)).repeat(lengths))
    rows.insert(1, "time", np.concatenate([np.arange(length) * 0.0064 for length in lengths]))
    rows["label"] = labels.repeat(lengths)
    train, test = (
        read(
            rows[is_test.repeat(lengths) == side].to_csv(index=False),
            group_column="id",
            label_column="label",
        )
        for side in (False, True)
    )
    tables, arrays = (embedded.create_collection(name, 12, rank=2) for name in ("tables", "arrays"))
    tables.add(train)
    arrays.add(samples=[sets[at] for at in np.flatnonzero(~is_test)], labels=labels[~is_test])
    votes = tables.classify_batch(test, neighbors=1, mode="exact")
    expected = arrays.classify_batch(
        samples=[sets[at] for at in np.flatnonzero(is_test)], neighbors=1, mode="exact"
    )
    assert [str(vote.label) for vote in votes] == [str(vote.label) for vote in expected]
    assert sum(vote.label == each.label for vote, each in zip(votes, test, strict=True)) == 348
