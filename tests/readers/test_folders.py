"""Which pictures form a set, and where its id and its label come from."""

import numpy as np
import pytest
from PIL import Image

import spanseek
from spanseek_client import InvalidRequestError


@pytest.fixture
def pictures(tmp_path, random):
    def save(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(random.integers(0, 255, (4, 4), np.uint8)).save(tmp_path / name, "PNG")
        return tmp_path / names[0].split("/")[0]

    return save


def listing(*paths, **options):
    return [(each.id, each.label, len(each.samples)) for each in spanseek.read(*paths, **options)]


@pytest.mark.parametrize("beside", ["maps/{}-map.png", "small/{}.png", "extra/other{}.png"])
def test_photographs_win_over_a_subfolder_made_from_them(pictures, beside):
    root = pictures(
        *(f"set/cup/one/{name.format(at)}" for at in range(3) for name in ("{}.png", beside))
    )
    inner = beside.split("/")[0]
    with pytest.warns(UserWarning, match="subfolders") as warned:
        assert listing(root) == [("set/cup/one", "cup", 3)]
    assert f"{inner}/" in str(warned[0].message)
    assert listing(root, exclude=inner) == [("set/cup/one", "cup", 3)]
    assert listing(root, include=inner) == [(f"set/cup/one/{inner}", "one", 3)]


def test_folders_that_only_count_are_labels_if_asked(pictures):
    root = pictures("att/s1/1.png", "att/s2/1.png")
    with pytest.warns(UserWarning, match="--labels-from folder"):
        spanseek.read(root)
    assert listing(root, labels_from="folder") == [("att/s1", "s1", 1), ("att/s2", "s2", 1)]


@pytest.mark.parametrize("form", ["obj{}__{}.png", "obj{}-00{}.png", "obj{}.{}"])
def test_pictures_in_one_folder_can_be_grouped_by_name(pictures, form):
    views = ("happy", "sad") if form.endswith("}") else (0, 5)
    root = pictures(*(f"all/{form.format(at, view)}" for at in (1, 2) for view in views))
    with pytest.warns(UserWarning, match="--labels-from name"):
        assert len(spanseek.read(root)) == 1
    expected = [("all#obj1", "obj1", 2), ("all#obj2", "obj2", 2)]
    assert listing(root, labels_from="name") == listing(root, group_pattern=r"obj\d") == expected
    with pytest.raises(InvalidRequestError, match="matches no name"):
        spanseek.read(root, group_pattern="cup")


def test_another_sources_item_is_not_replaced_unless_asked(pictures, db, tmp_path):
    pictures("a/1/x.png", "a/1/y.png", "b/1/x.png", "b/1/y.png")
    collection = db.create_collection("c", 16)

    def add(folder, **options):
        return collection.add(spanseek.read(*(tmp_path / folder / "1").iterdir()), **options).ids

    assert [add("a"), add("b"), add("b"), add("a")] == [["1"], ["b/1"], ["b/1"], ["1"]]
    pictures("a/1/z.png")
    assert (add("a"), collection.get("1").rank) == (["1"], 3)
    (tmp_path / "a").rename(tmp_path / "moved")
    assert add("moved") == add("b", replace=True) == ["1"]
    assert collection.count() == 2


def test_sets_that_were_read_otherwise_than_the_items_are_refused(pictures, embedded):
    root, collection = pictures("cup/1.png", "cup/2.png"), embedded.create_collection("c", 16)
    collection.add(spanseek.read(root, center=True))
    with pytest.raises(InvalidRequestError, match=r"center False.*like=collection"):
        collection.query(spanseek.read(root))
    assert collection.query(spanseek.read(root, like=collection)).hits[0].distance < 1e-5
    with pytest.raises(InvalidRequestError, match="samples="):
        collection.add(np.eye(16)[None])
