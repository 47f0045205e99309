"""Everyday values as ids, labels, metadata, filters and options."""

import array
import dataclasses
import datetime as dt
import enum
import json
import uuid
from collections import UserString, deque, namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.scalars import scalar

LINES = np.eye(2, 3)
Colour = enum.Enum("Colour", {"RED": "red", "BLUE": "blue"}, type=str)
Size = enum.Enum("Size", {"SMALL": 1, "LARGE": 2})
Row = namedtuple("Row", "n name")
Fields = dataclasses.make_dataclass("Fields", ["n", "name"])
Model = pydantic.create_model("Model", n=int, name=str)
TABLE = pd.DataFrame({"n": [1, 2], "name": ["a", "b"]}, index=[9, 0])


@pytest.fixture
def lines(embedded):
    return embedded.create_collection("lines", dim=3, features=64)


def stored(collection, field):
    """As JSON, in which 1, 1.0 and true differ."""
    return json.dumps([getattr(item, field) for item in collection.items()])


COLUMNS = [
    ([b"ab", bytearray("é".encode())], ["ab", "é"]),
    ([memoryview(b"ab"), np.bytes_(b"c")], ["ab", "c"]),
    (np.array([b"ab", b"c"]), ["ab", "c"]),
    (Colour, ["red", "blue"]),
    (list(Size), [1, 2]),
    ([uuid.UUID(int=1), PurePosixPath("a/b")], ["00000000-0000-0000-0000-000000000001", "a/b"]),
    ([Decimal("3.0"), Fraction(8, 2)], [3, 4]),
    (np.array([3.0, 4.0], np.float32), [3, 4]),
    (np.array([[3], [4]]), [3, 4]),
    (np.array([[3, 4]]).view(np.matrix), [3, 4]),
    ([np.array(3), np.array(["x"])], [3, "x"]),
    (array.array("i", [3, 4]), [3, 4]),
    ([(3,), ("x",)], [3, "x"]),
    (TABLE[["name"]].to_records(index=False), ["a", "b"]),
    (deque("ab"), ["a", "b"]),
    ({"a": 3, "b": 4}.keys(), ["a", "b"]),
    ({"a": 3, "b": 4}.values(), [3, 4]),
    (TABLE["name"], ["a", "b"]),
    (TABLE[["name"]], ["a", "b"]),
    (TABLE.index, [9, 0]),
    (pd.Series([3, 4], index=["toarray", "keys"]), [3, 4]),
    (pd.Categorical(["b", "a"]), ["b", "a"]),
    (pd.Series([2**60 + 1, 4], dtype="Int64"), [2**60 + 1, 4]),
    (pd.date_range("2024-03-01", periods=2, unit="ns"), ["2024-03-01", "2024-03-02"]),
    (pd.period_range("2024-03", periods=2, freq="M"), ["2024-03-01", "2024-04-01"]),
]


def test_a_column_gives_its_values_as_labels_and_as_ids_in_every_method(lines):
    for column, expected in COLUMNS:
        ids = lines.add(bases=LINES, ids=column, labels=column).ids
        assert ids == list(map(str, expected))
        assert repr([lines.get(id).label for id in ids]) == repr(expected)
        assert [found.hits[0].id for found in lines.query_batch(ids=column)] == ids[::-1]
        assert lines.delete(column) == 2


def test_a_filter_takes_a_column_as_its_choices(lines):
    for column in (TABLE["n"], TABLE[["n"]], TABLE[["n"]].to_numpy(float), {1, 2}, range(1, 3)):
        lines.add(bases=np.ones((3, 3, 1)), ids=range(3))
        assert lines.delete(filter={"or": [{"id": {"in": column}}]}) == 2


def test_text_read_by_h5py_is_text(lines, tmp_path):
    with h5py.File(tmp_path / "sets.h5", "w") as file:
        file["names"], file["sets"] = ["ab", "é"], LINES[:, None]
        assert lines.add(samples=file["sets"], ids=file["names"]).ids == ["ab", "é"]
        assert lines.delete(file["names"][0]) == 1


def test_delete_takes_bytes_as_one_id_and_never_as_numbers(create):
    collection = create(3)
    collection.add(bases=np.ones((3, 3, 1)), ids=[9, 97, 98])
    for id in (b"ab", bytearray(b"ab"), memoryview(b"ab"), np.bytes_(b"ab"), np.array(b"ab")):
        collection.add(bases=[[1, 0, 0]], ids=["ab"])
        assert collection.delete(id) == 1
    assert collection.delete(UserString("9798")) == 0
    assert [item.id for item in collection.items()] == ["9", "97", "98"]
    assert collection.delete({97, 98}) == 2


def test_delete_refuses_what_would_name_other_items(lines):
    lines.add(bases=np.ones((5, 3)), ids=[0, 1, "n", "name", "label"])
    masks = (np.array([True, False]), TABLE["n"] > 1, True)
    for ids in (TABLE, {"label": "x"}, TABLE.groupby("n"), np.eye(2), [np.nan], *masks):
        with pytest.raises(InvalidRequestError, match="ids"):
            lines.delete(ids)
    assert lines.count() == 5


def test_columns_and_values_with_no_plain_meaning_are_refused(lines):
    for column, cause in [
        (b"ab", "one value for each"),
        (bytearray(b"ab"), "one value for each"),
        ({"a": 1, "b": 2}, "mapping"),
        ({"a", "b"}, "no order"),
        (TABLE, "one column.*'name'"),
        (TABLE.groupby("n")["name"], "key and a group"),
        (np.eye(2), r"shape \(2, 2\)"),
        (np.array(5), "one value for each"),
        ([b"\xff", "a"], "UTF-8"),
        ([0.5, 1], "string or an integer"),
        (np.array([True, False]), "booleans"),
        (np.array([2**24 + 1, 1], np.float32), "exact"),
        ([2.0**53, 1], "exact"),
        (np.array([1, 2], "m8[ns]"), "string or an integer"),
    ]:
        for name in ("ids", "labels"):
            with pytest.raises(InvalidRequestError, match=f"{name[:-1]}.*{cause}"):
                lines.add(bases=LINES, **{name: column})
    assert lines.count() == 0


def test_each_mark_of_a_missing_value_is_none(lines):
    for mark in (np.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), np.ma.masked):
        lines.add(bases=LINES, ids=[0, 1], labels=[mark, 3.0], metadata=[{"x": [mark]}, mark])
        assert stored(lines, "label") == "[null, 3]"
        assert stored(lines, "metadata") == '[{"x": [null]}, {}]'
        assert lines.update(1, label=mark).label is None
        with pytest.raises(InvalidRequestError, match="missing value"):
            lines.add(bases=LINES, ids=[mark, 1])
        with pytest.raises(InvalidRequestError, match="None"):
            lines.delete(filter={"label": mark})
    lines.add(bases=LINES, ids=[0, 1], labels=pd.Series([2**60 + 1, None], dtype="Int64"))
    assert stored(lines, "label") == f"[{2**60 + 1}, null]"


def test_anything_with_named_fields_is_a_record(lines):
    expected = [{"n": 1, "name": "a"}, {"n": 2, "name": "b"}]
    kinds = (Row, Fields, Model, SimpleNamespace)
    for column in [
        TABLE,
        TABLE.convert_dtypes(),
        TABLE.itertuples(index=False),
        TABLE.to_records(index=False),
        [row for _, row in TABLE.iterrows()],
        [TABLE[:1], TABLE[1:]],
        pd.Series(expected, index=[1, 0]),
        *([kind(**fields) for fields in expected] for kind in kinds),
    ]:
        lines.add(bases=LINES, ids=[0, 1], metadata=column)
        assert stored(lines, "metadata") == json.dumps(expected)


def test_values_within_metadata_become_json_and_filters_find_them(create):
    pairs = [
        (b"ab", "ab"),
        (Colour.RED, "red"),
        (Decimal("1.5"), 1.5),
        (np.longdouble(0.25), 0.25),
        (np.bool_(True), True),
        (np.array(3), 3),
        (dt.time(9, 30), "09:30:00"),
        (dt.timedelta(minutes=1.5), 90.0),
        (np.timedelta64(90 * 10**9, "ns"), 90.0),
        (pd.Timedelta(nanoseconds=5), 5e-9),
        (pd.Timestamp("2024-03-01 01:00", tz="Europe/Paris"), "2024-03-01T00:00:00+00:00"),
    ]
    containers = [
        ({3, 10, "a"}, [3, 10, "a"]),
        (range(2), [0, 1]),
        (Row(1, "a"), [1, "a"]),
        (Fields(1, {7: "a"}), {"n": 1, "name": {"7": "a"}}),
        (np.array([["2024-03-01"]], "M8[ns]"), [["2024-03-01"]]),
        (np.ma.array([1, 2], mask=[0, 1]), [1, None]),
        (TABLE["n"], [1, 2]),
        (TABLE.iloc[0], {"n": 1, "name": "a"}),
    ]
    given, expected = zip(*pairs, *containers, strict=True)
    collection = create(3)
    collection.add(bases=LINES, ids=[0, 1], metadata=[dict(enumerate(given)), None])
    assert json.dumps(collection.get(0).metadata) == json.dumps(dict(enumerate(expected)))
    for key, (value, _) in enumerate(pairs):
        found = collection.query(basis=LINES[1], filter={f"metadata.{key}": value})
        assert [hit.id for hit in found.hits] == ["0"]
    assert collection.delete(filter={"id": {"nin": pd.Series([0.0], index=["a"])}}) == 1
    assert [item.id for item in collection.items()] == ["0"]


def test_metadata_that_json_cannot_hold_is_refused(lines):
    loop = []
    loop.append(loop)
    for metadata, cause in [
        ({1: "a", "1": "b"}, "twice"),
        ({(1, 2): "a"}, "keys must be"),
        ({"x": np.inf}, "finite"),
        ({"x": 1j}, "JSON value"),
        ({"x": iter([1])}, "make it a list"),
        ({"x": np.timedelta64(1, "M")}, "no fixed number"),
        ({"x": np.datetime64("12000-01-01")}, "9999"),
        ({"x": range(10**12)}, "limit"),
        ({"x": loop}, "depth"),
        (TABLE, "shape"),
    ]:
        with pytest.raises(InvalidRequestError, match=f"metadata.*{cause}"):
            lines.add(bases=LINES[:1], metadata=[metadata])


MOMENTS = st.builds(
    lambda moment, unit: np.datetime64(moment).astype(f"M8[{unit}]").astype("M8[us]").item(),
    st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1)),
    st.sampled_from(["Y", "M", "W", "D", "h", "m", "s", "ms", "us"]),
)


@given(MOMENTS)
def test_a_moment_has_one_text_whatever_its_type(moment):
    text, exact = scalar(moment), np.datetime64(moment)
    assert dt.datetime.fromisoformat(text) == moment
    units = [exact.astype(f"M8[{unit}]") for unit in ("Y", "M", "W", "D", "h", "s", "10ms", "ns")]
    forms = [pd.Timestamp(moment), *(form for form in units if form == exact)]
    forms += [moment.date()] if moment.time() == dt.time() else []
    assert set(map(scalar, forms)) == {text}


@given(MOMENTS, st.sampled_from([None, "UTC", "Asia/Kolkata"]))
def test_the_texts_of_moments_sort_as_time_does(moment, zone):
    steps = [-(10**9), -1, 0, 1, 999, 1000, 10**6, 10**9, 86400 * 10**9]
    stamps = [pd.Timestamp(moment).as_unit("ns") + pd.Timedelta(step) for step in steps]
    stamps = [stamp.tz_localize("UTC").tz_convert(zone) for stamp in stamps]
    texts = list(map(scalar, stamps))
    assert texts == sorted(set(texts))
    assert list(map(pd.Timestamp, texts)) == stamps
    assert zone or texts == [scalar(stamp.to_datetime64()) for stamp in stamps]


def test_options_may_be_any_librarys_single_values(embedded):
    collection = embedded.create_collection(Colour.RED, np.array(3), tolerance=Decimal("0.001"))
    collection.add(samples=np.eye(3)[:, None], center=np.bool_(False), rank=Size.SMALL)
    assert (collection.name, collection.info().tolerance) == ("red", 0.001)
    assert len(collection.query(basis=[1, 1, 1], limit=np.array(2)).hits) == 2
    assert collection.remember({"size": (4, np.int8(2))}).preparation.size == [4, 2]
    for option in (
        {"rank": 10**5000},
        {"limit": np.timedelta64(2, "ns")},
        {"max_distance": pd.NA},
        {"limit": True},
    ):
        with pytest.raises(InvalidRequestError, match=next(iter(option))):
            collection.query(basis=[1, 1, 1], **option)


def test_json_has_only_null_for_a_missing_value(http):
    for field in ('"label": NaN', '"label": true', '"label": [1]', '"metadata": NaN', '"id": 0.5'):
        body = f'{{"items": [{{"basis": [1, 0], {field}}}]}}'
        reply = http.post("/subspaces", content=body, headers={"content-type": "application/json"})
        assert reply.status_code == 422
