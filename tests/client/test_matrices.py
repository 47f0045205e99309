"""Everyday values as matrices, in the SDK, `spanseek.geometry` and `spanseek.learn` alike."""

import array
import warnings
from collections import deque
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import sparse

from spanseek.geometry import pairwise_distances, principal_angles
from spanseek.learn import SubspaceBasis
from spanseek_client import InvalidRequestError

SAMPLES = np.array([[1.0, 0, 2, 1], [0, 1, 3, 0]])
PROJECTOR = np.linalg.pinv(SAMPLES) @ SAMPLES
FRAME = pd.DataFrame(SAMPLES, columns=list("wxyz"), index=[5, 2])


class Tensor:
    """As with torch, NumPy reads it only once it is detached, on the CPU and of a known type."""

    def __init__(self, values, needs=("detach", "cpu", "float")):
        self._values, self._needs = values, set(needs)
        self.dtype = "bfloat16" if "float" in needs else "float32"

    def detach(self):
        return Tensor(self._values, self._needs - {"detach"})

    def cpu(self):
        return Tensor(self._values, self._needs - {"cpu"})

    def float(self):
        return Tensor(self._values, self._needs - {"float"})

    def __array__(self, dtype=None, copy=None):
        if self._needs:
            raise RuntimeError(f"call {self._needs} first")
        return self._values


class Broken:
    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("the device is gone")


def refilled_rows():
    buffer = np.empty(4)
    for row in SAMPLES:
        buffer[:] = row
        yield buffer


@pytest.fixture
def planes(embedded):
    return embedded.create_collection("planes", dim=4, features=64)


def assert_spans_the_samples(collection, make_column):
    (id,) = collection.add(samples=make_column()).ids
    (learnt,) = SubspaceBasis().fit([SAMPLES]).transform(make_column())
    for basis in (collection.get(id, basis=True).basis, learnt):
        np.testing.assert_allclose(basis @ basis.T, PROJECTOR, atol=1e-5)


def test_each_form_of_a_matrix_spans_the_same_subspace(planes):
    for matrix in [
        SAMPLES.view(np.matrix),
        SAMPLES.astype(object),
        SAMPLES.astype(np.longdouble),
        np.ma.array(SAMPLES, mask=False),
        memoryview(SAMPLES),
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.astype({"w": bool, "x": "category", "y": "Float32", "z": object}),
        FRAME.to_records(index=False),
        pd.Series(list(SAMPLES), index=[1, 0]),
        pd.DataFrame({"vector": SAMPLES.tolist()}),
        [row for _, row in FRAME.iterrows()],
        deque(array.array("d", row) for row in SAMPLES),
        [[Decimal(number) for number in row] for row in SAMPLES],
        Tensor(SAMPLES),
        [Tensor(row) for row in SAMPLES],
        *(kind(SAMPLES) for kind in (sparse.csr_matrix, sparse.coo_array, sparse.dok_array)),
    ]:
        assert_spans_the_samples(planes, lambda matrix=matrix: [matrix])
    assert_spans_the_samples(planes, lambda: [refilled_rows()])


def test_each_form_of_a_column_gives_its_matrices(planes):
    cells = np.empty((1, 1), object)
    cells[0, 0] = SAMPLES
    for column in [
        cells,
        pd.Series([SAMPLES], index=[7]),
        pd.DataFrame({"set": [SAMPLES]}),
        {"a": SAMPLES}.values(),
        Tensor(SAMPLES[None]),
    ]:
        assert_spans_the_samples(planes, lambda column=column: column)


def test_rolling_windows_are_sets(planes):
    assert planes.add(samples=FRAME.rolling(2)).ranks == [1, 2]


def test_rows_as_long_as_dim_are_lines_in_any_kind_of_table(planes):
    for table in (FRAME, sparse.csr_matrix(SAMPLES), SAMPLES.view(np.matrix)):
        found = [planes.get(id, basis=True).basis[:, 0] for id in planes.add(bases=table).ids]
        np.testing.assert_allclose(
            np.abs(found), SAMPLES / np.linalg.norm(SAMPLES, axis=1, keepdims=True), atol=1e-6
        )


def test_what_is_no_matrix_is_refused_with_the_cause(planes):
    image = Image.new("L", (4, 4), 9)
    for matrix, cause in [
        (FRAME.assign(z=["1", "2"]), "column 'z'"),
        (FRAME.assign(z=pd.date_range("2024", periods=2)), "column 'z'"),
        (FRAME.convert_dtypes().shift(), "NaN"),
        (np.ma.masked_equal(SAMPLES, 0), "masked"),
        ([[np.timedelta64(1, "s")] * 4], "expected a number"),
        (b"abcd", "expected an array"),
        ([b"abcd"], "expected a number"),
        ({1, 2, 3, 4}, "no order"),
        (image, "image is one sample"),
        ([image], "image is one sample"),
        (Broken(), "the device is gone"),
        ([Broken()], "the device is gone"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause):
            planes.query(samples=matrix)
        with pytest.raises(InvalidRequestError, match=cause):
            SubspaceBasis().fit([matrix])


def test_what_is_no_column_of_matrices_is_refused(planes):
    for column, cause in [
        (FRAME, "one matrix for each"),
        (sparse.csr_array(SAMPLES), "one matrix for each"),
        (FRAME.groupby("w"), "key and a group"),
        ({"a": SAMPLES}, "mapping"),
        (5, "one value for each"),
        (Broken(), "the device is gone"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause):
            planes.add(samples=column)
        with pytest.raises(InvalidRequestError, match=cause):
            pairwise_distances(column)


def test_an_object_that_fails_is_refused_wherever_it_is_given(planes):
    for name in ("ids", "labels", "metadata"):
        for column in (Broken(), [Broken()], [{"x": Broken()}]):
            with pytest.raises(InvalidRequestError, match=name[:-1]):
                planes.add(samples=[SAMPLES], **{name: column})
    with pytest.raises(InvalidRequestError, match="the device is gone"):
        planes.delete(Broken())


def test_tensors_of_torch_serve_everywhere(planes):
    torch = pytest.importorskip("torch")
    plain = torch.tensor(SAMPLES, dtype=torch.float32)
    tracked = plain.clone().requires_grad_()
    with warnings.catch_warnings(action="ignore"):  # torch calls these layouts provisional
        rare = [plain.to_sparse(), plain.to_sparse_csr(), plain.to(torch.float8_e4m3fn)]
        nested = torch.nested.nested_tensor([plain])
    for tensor in (tracked, tracked.bfloat16(), plain.half(), *rare, list(tracked)):
        assert_spans_the_samples(planes, lambda tensor=tensor: [tensor])
    for column in (tracked[None].bfloat16(), nested, [[list(row) for row in tracked]]):
        assert_spans_the_samples(planes, lambda column=column: column)
    assert principal_angles(tracked.T, SAMPLES.T).max() < 1e-5

    numbers = torch.tensor([7, 8])
    metadata = [{"loss": tracked.sum(), "row": tracked[0].bfloat16()}] * 2
    planes.add(samples=[plain] * 2, ids=numbers, labels=numbers[:, None], metadata=metadata)
    item = planes.get(numbers[1])
    assert (item.label, item.metadata) == (8, {"loss": 8.0, "row": [1.0, 0.0, 2.0, 1.0]})
    assert len(planes.query(samples=tracked, limit=numbers[0]).hits) == 7
    assert (planes.delete(numbers[0]), planes.delete(numbers)) == (1, 1)
    for tensor, cause in ((plain.to("meta"), "no data"), (plain.cfloat().conj(), "complex")):
        with pytest.raises(InvalidRequestError, match=cause):
            planes.query(samples=tensor)
