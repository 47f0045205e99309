import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import spanseek
from spanseek_client import InvalidRequestError, LimitError
from tests import oracle


def save_73(path, variables):
    """As MATLAB writes v7.3: HDF5 after a header of 512 bytes, with every array's axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if value.dtype == object:
                cells = [
                    file.create_dataset(f"#refs#/{name}{at}", data=c.T)
                    for at, c in enumerate(value)
                ]
                node = file.create_dataset(
                    name, data=[[c.ref] for c in cells], dtype=h5py.ref_dtype
                )
            else:
                node = file.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_("cell" if value.dtype == object else "double")


@pytest.fixture(params=["v5", "v7.3"])
def mat(request, tmp_path):
    def save(**variables):
        if request.param == "v5":
            scipy.io.savemat(tmp_path / "f.mat", variables, do_compression=True)
        else:
            save_73(tmp_path / "f.mat", variables)
        return tmp_path / "f.mat"

    return save


def test_a_matlab_stack_has_its_vectors_in_columns(mat, random):
    stack, bases = random.random((7, 9, 3)), oracle.clustered(random, 4, 7, 2)
    sets = spanseek.read(mat(X=stack, labels=np.array([5.0, 6, 5])))
    assert [(each.id[-9:], each.label) for each in sets] == [
        ("f.mat#X#1", 5),
        ("f.mat#X#2", 6),
        ("f.mat#X#3", 5),
    ]
    assert (sets[1].samples == stack[:, :, 1].T).all()
    assert (spanseek.read(mat(U=np.moveaxis(bases, 0, 2)))[3].basis == bases[3]).all()


def test_cells_of_unequal_length_show_their_orientation(mat, random):
    for turn in (np.asarray, np.transpose):
        cells, matrices = np.empty(2, object), [random.random((count, 5)) for count in (3, 8)]
        cells[:] = [turn(matrix) for matrix in matrices]
        assert [each.samples.tolist() for each in spanseek.read(mat(C=cells))] == [
            matrix.tolist() for matrix in matrices
        ]


def test_fea_and_gnd_give_one_set_for_each_label(mat, random):
    fea = random.random((5, 4))
    sets = spanseek.read(mat(fea=fea, gnd=np.array([[2.0], [1], [2], [1], [2]])))
    assert [(each.label, each.samples.tolist()) for each in sets] == [
        (2, fea[::2].tolist()),
        (1, fea[1::2].tolist()),
    ]


def test_sparse_features_are_read(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", {"fea": scipy.sparse.eye(3).tocsc(), "gnd": [1, 1, 2]})
    assert spanseek.read(tmp_path / "f.mat")[1].samples.tolist() == [[0, 0, 1]]


def test_several_variables_are_listed_with_their_flags(mat, random):
    path = mat(train=random.random((4, 3, 2)), test=random.random((4, 5, 2)))
    with pytest.raises(InvalidRequestError, match="--var test  4×5×2 numbers"):
        spanseek.read(path)
    with pytest.raises(InvalidRequestError, match="did you mean 'test'"):
        spanseek.read(path, var="tst")
    assert spanseek.read(path, var="test")[0].samples.shape == (5, 4)


def test_an_ambiguous_matrix_is_settled_by_a_flag_or_by_the_collection(tmp_path, random, embedded):
    np.save(tmp_path / "m.npy", matrix := random.random((6, 4)))
    with pytest.raises(
        InvalidRequestError, match=r"(?s)--as samples  6 samples of dim 4.*--as basis"
    ):
        spanseek.read(tmp_path / "m.npy")
    assert (spanseek.read(tmp_path / "m.npy", kind="samples")[0].samples == matrix).all()
    assert (spanseek.read(tmp_path / "m.npy", kind="basis")[0].basis == matrix).all()
    like = embedded.create_collection("c", dim=6)
    assert (spanseek.read(tmp_path / "m.npy", like=like)[0].samples == matrix.T).all()
    with pytest.raises(InvalidRequestError, match=r"\(6, 4\).*dim 5"):
        spanseek.read(tmp_path / "m.npy", like=embedded.create_collection("d", dim=5))


def test_arrays_of_images_are_flattened(tmp_path, random):
    np.savez(tmp_path / "a.npz", views=(views := random.random((2, 5, 3, 4))), ids=["p", "q"])
    sets = spanseek.read(tmp_path / "a.npz")
    assert (sets[1].id, sets[1].samples.tolist()) == ("q", views[1].reshape(5, 12).tolist())


def test_pickles_and_broken_files_are_refused(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}, []], object))
    for name in ("junk.npy", "junk.mat", "junk.npz", "junk.wav", "junk.png"):
        (tmp_path / name).write_bytes(b"PK junk" * 40)
    for path in tmp_path.iterdir():
        cause = "pickled" if path.stem == "pickle" else "cannot be read"
        with pytest.raises(InvalidRequestError, match=rf"{path.name}: .*{cause}"):
            spanseek.read(path)


def test_the_unpacked_size_is_capped(mat, tmp_path):
    zeros, cells = np.zeros((1000, 1000)), np.empty(1, object)
    cells[0] = zeros
    np.savez_compressed(tmp_path / "z.npz", zeros)
    for make in (lambda: tmp_path / "z.npz", lambda: mat(Z=zeros), lambda: mat(C=cells)):
        with pytest.raises(LimitError, match="--max-bytes"):
            spanseek.read(make(), max_bytes=2_000_000)


def test_data_in_other_files_is_never_read(tmp_path):
    (tmp_path / "private").write_bytes(bytes(64))
    with h5py.File(tmp_path / "f.mat", "w") as file:
        file.create_dataset("X", (2, 2, 2), "f8", external=[(tmp_path / "private", 0, 64)])
    with pytest.raises(InvalidRequestError, match="other files"):
        spanseek.read(tmp_path / "f.mat")


def test_the_toolboxs_four_axes_are_sets_in_classes(mat, random):
    path = mat(data=(data := random.random((36, 5, 4, 3))))
    for options in ({}, {"kind": "samples", "vectors": "columns"}):
        sets = spanseek.read(path, **options)
        assert [each.label for each in sets] == [1] * 4 + [2] * 4 + [3] * 4
        assert (sets[6].samples == data[:, :, 2, 1].T).all()
    assert spanseek.read(path, kind="images")[0].samples.shape == (4, 180)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["cup", "ox", "cup"], ["cup", "ox", "cup"]),
        (np.array(["cup", "ox", "cup"], object), ["cup", "ox", "cup"]),
        ("aba", ["a", "b", "a"]),
        (np.eye(2)[[0, 1, 0]], [1, 2, 1]),
        (np.repeat([4, 5, 4], 5), [4, 5, 4]),
    ],
)
def test_matlabs_ways_of_storing_labels(tmp_path, random, labels, expected):
    scipy.io.savemat(tmp_path / "f.mat", {"X": random.random((7, 5, 3)), "labels": labels})
    assert [each.label for each in spanseek.read(tmp_path / "f.mat")] == expected


def test_labels_show_that_trials_come_first(mat, random):
    path = mat(X=(stack := random.random((6, 4, 10))), labels=np.arange(6.0))
    assert (spanseek.read(path, kind="samples")[5].samples == stack[5]).all()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(np.array([1, 2, 3], object), "labels holds pickled"), ([1, 2], "labels has 2 values")],
)
def test_labels_that_cannot_be_used_are_refused_by_name(tmp_path, random, labels, cause):
    np.savez(tmp_path / "a.npz", X=random.random((3, 4, 5)), labels=labels)
    with pytest.raises(InvalidRequestError, match=cause):
        spanseek.read(tmp_path / "a.npz", kind="samples")
    assert spanseek.read(tmp_path / "a.npz", kind="samples", label="x")[0].label == "x"


def test_a_variable_of_labels_is_named_or_pointed_out(mat, random):
    path = mat(X=(matrix := random.random((4, 3))), Y=np.array([1.0, 2, 1, 2]))
    with pytest.warns(UserWarning, match="--label-column Y"):
        spanseek.read(path, kind="samples")
    assert (spanseek.read(path, label_column="Y")[1].samples == matrix[1::2]).all()
    with pytest.raises(InvalidRequestError, match="unknown variable 'Z'"):
        spanseek.read(path, label_column="Z")


def test_odd_files_are_read_or_their_cause_is_named(tmp_path, random):
    random.integers(-40, 40, 900).astype("<i2").tofile(tmp_path / "raw.dat")
    with pytest.raises(InvalidRequestError, match="it is binary"):
        spanseek.read(tmp_path / "raw.dat")
    scipy.sparse.save_npz(tmp_path / "s.npz", scipy.sparse.csr_array([[0, 2.0, 0], [3, 0, 0]]))
    assert spanseek.read(tmp_path / "s.npz")[0].samples.tolist() == [[0, 2, 0], [3, 0, 0]]
    np.save(tmp_path / "eeg.npy", channels := random.normal(size=(3, 40)))
    with pytest.raises(InvalidRequestError, match="--vectors columns"):
        spanseek.read(tmp_path / "eeg.npy", window=20)
    sets = spanseek.read(tmp_path / "eeg.npy", window=20, lags=1, vectors="columns")
    assert (sets[1].samples == channels[:, 20:].T).all()
