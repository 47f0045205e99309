"""Images and signals."""

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile

import spanseek
from spanseek_client import InvalidRequestError, LimitError

PIXELS = np.arange(0, 240, 10, np.uint8).reshape(4, 6)


def save(path, pixels=PIXELS, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


def test_leaf_folders_are_sets_and_stray_files_are_counted(tmp_path, monkeypatch):
    root = tmp_path / "things"
    for name in ("cup/a/1.png", "cup/a/2.PNG", "cup/a/10.Bmp", "cow/a/1.png", "cup/preview.png"):
        save(root / name)
    for name in ("notes.txt", "cup/a/Thumbs.db", "cup/a/._1.png", "labels.csv"):
        (root / name).write_text("stray")
    with pytest.warns(UserWarning, match="skipped") as warned:
        sets = spanseek.read(root)
    assert [(each.id, each.label, each.samples.shape) for each in sets] == [
        ("things/cow/a", "cow", (1, 24)),
        ("things/cup/a", "cup", (3, 24)),
    ]
    assert [str(each.message) for each in warned] == [
        "skipped stray files: 4",
        "skipped images outside leaf folders: 1",
    ]
    monkeypatch.chdir(root / "cow")
    assert [each.id for each in spanseek.read(".", "../cow/")] == ["cow/a"]


def test_folders_of_one_name_keep_different_ids(tmp_path):
    paths = [save(tmp_path / day / "shots" / "cup" / "1.png").parents[1] for day in ("mon", "tue")]
    assert [each.id for each in spanseek.read(*paths)] == ["mon/shots/cup", "tue/shots/cup"]


def test_every_encoding_of_a_picture_gives_the_same_vector(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # turn clockwise to view
    hidden = np.dstack([PIXELS, np.full_like(PIXELS, 255)])
    paths = [
        save(tmp_path / "deep.png", PIXELS.astype(np.uint16) * 257),
        save(tmp_path / "deep.tif", PIXELS.astype(np.uint16) * 257),
        save(tmp_path / "float.tif", PIXELS.astype(np.float32)),
        save(tmp_path / "rgb.png", np.dstack([PIXELS] * 3)),
        save(tmp_path / "opaque.png", hidden),
        save(tmp_path / "palette.gif"),
        save(tmp_path / "turned.png", np.rot90(PIXELS), exif=exif),
    ]
    for path in paths:
        assert spanseek.read(path)[0].samples[0] == pytest.approx(PIXELS.ravel()), path.name
        assert spanseek.read(path, colour=True)[0].samples[0] == pytest.approx(PIXELS.repeat(3))


def test_transparent_pixels_are_white_whatever_they_hide(tmp_path):
    path = save(tmp_path / "clear.png", np.dstack([PIXELS, np.zeros_like(PIXELS)]))
    assert (spanseek.read(path)[0].samples == 255).all()


@pytest.mark.parametrize("suffix", ["gif", "TIFF"])
def test_the_frames_of_a_clip_are_a_set(tmp_path, suffix):
    more = [Image.fromarray(PIXELS + step) for step in (3, 9)]
    save(tmp_path / "waving" / f"clip.{suffix}", save_all=True, append_images=more)
    (clip,) = spanseek.read(tmp_path / "waving")
    assert (clip.label, clip.samples[:, 0].tolist()) == ("waving", [0, 3, 9])


def test_sizes_and_the_cap_on_pixels(tmp_path):
    path = save(tmp_path / "big.png", np.full((300, 200), 9, np.uint8))
    assert [spanseek.read(path, size=size)[0].dim for size in (None, 8, (5, 3))] == [1024, 64, 15]
    with pytest.raises(LimitError, match="--max-pixels"):
        spanseek.read(path, max_pixels=50_000)


def test_a_signal_is_cut_into_windows_of_delayed_copies(tmp_path):
    steps = np.r_[np.arange(1, 21), np.zeros(10)].astype(np.int16)
    wavfile.write(tmp_path / "s.WAV", 10, steps)
    np.savetxt(tmp_path / "s.csv", np.c_[np.arange(30), steps], delimiter=",", header="t,v")
    for name, options in (("s.WAV", {}), ("s.csv", {"columns": "v"})):
        with pytest.warns(UserWarning, match="silent windows: 1"):
            sets = spanseek.read(tmp_path / name, window=10, lags=3, **options)
        assert [each.metadata["start"] for each in sets] == [0, 10]
        assert sets[1].samples.tolist() == [[at, at + 1, at + 2] for at in range(11, 19)]
    assert spanseek.read(tmp_path / "s.csv", window=10, lags=3, columns="t,v")[0].dim == 6
    with pytest.raises(InvalidRequestError, match="shorter than a window"):
        spanseek.read(tmp_path / "s.WAV")


def test_sound_is_brought_to_the_collections_rate(tmp_path, embedded):
    def tone(rate):
        return np.sin(2 * np.pi * 440 * np.arange(rate) / rate)

    stereo = (128 + 100 * np.c_[tone(16000), tone(16000)]).round().astype(np.uint8)
    wavfile.write(tmp_path / "fast.wav", 16000, stereo)
    like = embedded.create_collection("c", 64, preparation={"sample_rate": 8000})
    window = spanseek.read(tmp_path / "fast.wav", like=like)[2]
    assert window.metadata["seconds"] == 0.1
    assert window.samples[0] == pytest.approx(25600 * tone(8000)[800:864], abs=400)
