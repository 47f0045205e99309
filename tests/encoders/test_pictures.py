"""What an encoder is given of stills, arrays and clips."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

import spanseek
from spanseek_client import InvalidRequestError
from tests.encoders.toys import corners
from tests.readers.writers import animate, film

FRAMES = np.arange(60, dtype=np.uint8)[:, None, None].repeat(16, 1).repeat(16, 2)
"""Each is as bright as its number."""


@pytest.fixture
def photos(random):
    return random.integers(0, 256, (6, 20, 30, 3), np.uint8)


def test_each_folder_is_a_set_with_small_copies_of_its_pictures(tmp_path, photos):
    for at, photo in enumerate(photos):
        (folder := tmp_path / "train" / ("cat", "dog")[at // 3]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo).resize((300, 200), 0).save(folder / f"{at}.png")
    cat, dog = spanseek.read(tmp_path / "train", encoder=corners)
    assert (cat.label, dog.label) == ("cat", "dog")
    assert np.array_equal(np.vstack([cat.samples, dog.samples]), corners(photos))
    small = Image.open(io.BytesIO(base64.b64decode(dog.originals[0].partition(",")[2])))
    errors = np.abs(np.asarray(small.resize((30, 20)), float) - photos).mean(axis=(1, 2, 3))
    assert (small.size, errors.argmin()) == ((72, 48), 3)
    assert spanseek.read(tmp_path / "train", encoder=corners, originals=False)[0].originals is None


def test_a_picture_is_given_as_a_viewer_would_show_it(tmp_path, photos):
    (exif := Image.Exif())[0x0112] = 6
    Image.fromarray(np.rot90(photos[0])).save(tmp_path / "1.png", exif=exif)
    Image.new("RGBA", (5, 5), (9, 9, 9, 0)).save(tmp_path / "2.png")
    Image.fromarray(np.full((5, 5), 257 * 40, np.uint16)).save(tmp_path / "3.png")
    Image.fromarray(np.full((5, 5), 0.2, np.float32)).save(tmp_path / "4.tif")
    (each,) = spanseek.read(tmp_path, encoder=corners)
    assert each.samples.tolist() == [corners(photos)[0].tolist(), [255] * 12, [40] * 12, [51] * 12]


def test_a_damaged_picture_is_named_and_not_the_one_before_it(tmp_path, photos):
    for at, photo in enumerate(photos):
        Image.fromarray(photo).save(tmp_path / f"{at}.jpg")
    (tmp_path / "4.jpg").write_bytes((tmp_path / "4.jpg").read_bytes()[:700])
    with pytest.raises(InvalidRequestError, match=r"^[^:]*4\.jpg: cannot be read as image"):
        spanseek.read(tmp_path, encoder=corners)


@pytest.mark.parametrize(
    "stored", [np.asarray, lambda x: x / 255, lambda x: np.moveaxis(x, 3, 1)], ids=range(3)
)
def test_an_array_of_pictures_gives_what_their_files_would(tmp_path, photos, stored):
    np.savez(tmp_path / "a.npz", X=stored(photos), labels=[0, 1] * 3)
    even, odd = spanseek.read(tmp_path / "a.npz", encoder=corners)
    assert np.array_equal(odd.samples, corners(photos[1::2]))
    assert len({*even.originals, *odd.originals}) == 6


def test_one_colour_picture_and_grey_ones_with_their_channel_first(tmp_path, photos):
    for stored, meant in ((photos[0], photos[:1]), (photos[:, None, ..., 0], photos[..., [0] * 3])):
        np.save(tmp_path / "a.npy", stored)
        (each,) = spanseek.read(tmp_path / "a.npy", encoder=corners)
        assert np.array_equal(each.samples, corners(meant))


def test_what_is_no_picture_is_refused(tmp_path, photos):
    np.save(tmp_path / "centred.npy", photos - 128.0)
    np.save(tmp_path / "matrix.npy", np.eye(9))
    Image.fromarray(photos[0]).save(tmp_path / "1.png")
    for name, options, message in [
        ("centred.npy", {}, "pixels run from -128 to 127"),
        ("matrix.npy", {}, "--encoder does not apply"),
        ("1.png", {"colour": False}, "--colour does not apply with an encoder"),
        ("1.png", {"size": (64, 48)}, "--size is one number"),
    ]:
        with pytest.raises(InvalidRequestError, match=message):
            spanseek.read(tmp_path / name, encoder=corners, **options)


def test_video_is_sampled_at_the_stated_rate(tmp_path):
    film("ffv1", "gray", path := tmp_path / "a.mkv", FRAMES)  # at 25 frames a second
    (usual,) = spanseek.read(path, encoder=corners)
    assert (usual.samples[:, 0].tolist(), usual.preparation["frame_rate"]) == (
        [0, 13, 25, 38, 50],
        2,
    )
    assert len(spanseek.read(path, encoder=corners, frame_rate=100)[0].samples) == 60
    windows = spanseek.read(path, encoder=corners, frame_rate=5, window=4)
    assert [each.metadata["seconds"] for each in windows] == [0, 0.8, 1.6]
    assert (windows[1].samples[:, 0].tolist(), len(windows[1].originals)) == ([20, 25, 30, 35], 4)
    with pytest.raises(InvalidRequestError, match="--frame-rate does not apply without --encoder"):
        spanseek.read(path, frame_rate=5)


@pytest.mark.parametrize(
    ("name", "taken"), [("a.gif", [0, 5, 10]), ("a.png", [0, 5, 10]), ("a.tif", list(range(12)))]
)
def test_an_animation_is_sampled_by_its_times_and_pages_are_all_taken(tmp_path, name, taken):
    animate(tmp_path / name, FRAMES[:12], duration=100)
    assert spanseek.read(tmp_path / name, encoder=corners)[0].samples[:, 0].tolist() == taken
