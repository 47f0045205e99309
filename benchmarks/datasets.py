"""The public data sets, from the folder that SPANSEEK_DATASETS names.

Each is read from a packed `.npz` file if there is one, and otherwise as its authors publish it.
"""

import csv
import os
import wave
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import spanseek

VARIABLE = "SPANSEEK_DATASETS"


class MissingDataError(Exception):
    """A data set is not there."""


def locate(*names: str) -> Path:
    """The first of these files or folders that exists."""
    folder = os.environ.get(VARIABLE)
    for name in names:
        if folder and Path(folder, name).exists():
            return Path(folder, name)
    raise MissingDataError(f"set {VARIABLE} to a folder that holds {' or '.join(names)}")


def eth80(colour: bool = False) -> NDArray[np.uint8]:
    """ETH-80 (Leibe and Schiele, CVPR 2003) as (80 objects, 41 views, 32, 32[, 3]).

    Ten consecutive objects make a category. As published, the set is a tree in which each object
    is a folder of 41 PNG files; segmentation masks are in subfolders called `maps`.
    """
    source = locate("eth80.npz", "ETH-80")
    if source.is_file():
        with np.load(source) as arrays:
            return np.asarray(arrays["rgb" if colour else "grey"])
    folders = sorted({path.parent for path in _photographs(source)})
    mode = "RGB" if colour else "L"
    return np.array(
        [[_reduced(path, mode, 32) for path in sorted(each.glob("*.png"))] for each in folders]
    )


def eth80_large() -> NDArray[np.uint8]:
    """The same images in grey as (3280, 96, 96), in order of file name."""
    source = locate("eth80_96.npz", "ETH-80")
    if source.is_file():
        with np.load(source) as arrays:
            return np.asarray(arrays["grey"])
    paths = sorted(_photographs(source), key=lambda path: (path.name, path))
    return np.array([_reduced(path, "L", 96) for path in paths])


def _photographs(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*.png") if "maps" not in path.relative_to(folder).parts]


def _reduced(path: Path, mode: str, side: int) -> NDArray[Any]:
    from PIL import Image

    with Image.open(path) as image:
        return np.asarray(image.convert(mode).resize((side, side), Image.Resampling.LANCZOS))


def spoken_digits() -> list[NDArray[np.float32]]:
    """The recordings of the Free Spoken Digit Dataset, at 8 kHz."""
    source = locate("fsdd.npz", "free-spoken-digit-dataset")
    if source.is_file():
        with np.load(source) as arrays:
            return np.split(arrays["X"].astype(np.float32).ravel(), arrays["offsets"][1:-1])

    def recording(path: Path) -> NDArray[np.float32]:
        with wave.open(str(path)) as file:
            return np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(np.float32)

    return [recording(path) for path in sorted(source.rglob("*.wav"))]


def japanese_vowels() -> tuple[list[NDArray[Any]], NDArray[Any], NDArray[np.bool_]]:
    """Kudo, Toyama and Shimbo's utterances (frames x 12), their speakers, and the test mask."""
    with np.load(locate("japanese_vowels.npz")) as arrays:
        utterances = np.split(arrays["X"], arrays["offsets"][1:-1])
        return utterances, arrays["labels"], arrays["is_test"].astype(bool)


def packings() -> list[tuple[NDArray[np.complex128], float]]:
    """Jasper, King and Mixon's best known packings of complex lines, each with its coherence."""
    with np.load(locate("sloanes.npz")) as arrays:
        return [(arrays[f"p{d:.0f}x{n:.0f}"], float(mu)) for d, n, mu, _ in arrays["table"]]


def wifi_channels() -> NDArray[np.complex128]:
    """Reyes, Ho and Mak's Wi-Fi channels, as (1000 recordings, 24 packets, 180)."""
    with np.load(locate("wifi_csi.npz")) as arrays:
        return np.asarray((arrays["csi"] @ np.array([1, 1j])).reshape(1000, 24, -1))


def spoken_digit_labels() -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each recording's digit, speaker and take. Takes 0 to 4 are the published test set."""
    source = locate("fsdd.npz", "free-spoken-digit-dataset")
    if source.is_file():
        with np.load(source) as arrays:
            return arrays["labels"], arrays["groups"], arrays["take"]
    digits, speakers, takes = np.array(
        [path.stem.split("_") for path in sorted(source.rglob("*.wav"))]
    ).T
    return digits.astype(int), speakers, takes.astype(int)


def sentences(name: str) -> tuple[NDArray[np.float32], NDArray[Any], NDArray[Any]]:
    """Unit embeddings of "banking77" or "clinc150", with each one's intent and published split."""
    with np.load(locate(f"{name}_minilm.npz")) as arrays:
        vectors = arrays["X"].astype(np.float32)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors, arrays["labels"], arrays["split"]


def photographs(folder: Path) -> list[Path]:
    """ETH-80 in colour at 128 x 128, unpacked into `folder`: each object's folder, in order."""
    if (source := locate("eth80_photos.zip", "ETH-80")).is_file():
        with zipfile.ZipFile(source) as archive:
            archive.extractall(folder)
    else:
        from PIL import Image

        for path in _photographs(source):
            name = path.name.partition("-")[0]
            (place := folder / name.rstrip("0123456789") / name).mkdir(parents=True, exist_ok=True)
            Image.fromarray(_reduced(path, "RGB", 128)).save(place / f"{path.stem}.jpg", quality=90)
    return sorted({path.parent for path in folder.rglob("*.jpg")})


def banking(part: str) -> Path:
    """The "train" or "test" table of Banking77 (PolyAI), with the columns text and category."""
    return locate(f"files/banking77_{part}.csv", f"banking77/{part}.csv")


def series(name: str) -> tuple[list[NDArray[Any]], NDArray[Any], NDArray[np.bool_]]:
    """A set of the UEA or UCR archive (steps x channels), its labels, and the official test mask.

    As published, it is a folder that holds NAME_TRAIN.ts and NAME_TEST.ts.
    """
    source = locate(f"series/{name}.npz", f"series/{name}")
    if source.is_file():
        with np.load(source) as arrays:
            every = np.split(arrays["X"], arrays["offsets"][1:-1])
            return every, arrays["labels"], arrays["is_test"].astype(bool)
    train, test = (spanseek.read(source / f"{name}_{side}.ts") for side in ("TRAIN", "TEST"))
    sets = [*train, *test]
    labels = np.array([each.label for each in sets])
    return [each.vectors for each in sets], labels, np.arange(len(sets)) >= len(train)


def table(name: str) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Rows and their labels: a set that comes with scikit-learn, or a CSV file's, label last."""
    from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

    bundled = {
        "breast_cancer": load_breast_cancer,
        "digits": load_digits,
        "iris": load_iris,
        "wine": load_wine,
    }
    if name in bundled:
        rows, labels = bundled[name](return_X_y=True)
        return rows, labels
    cells = np.loadtxt(locate(f"tables/{name}.csv"), str, delimiter=",", skiprows=1, quotechar='"')
    return cells[:, :-1].astype(np.float64), cells[:, -1]


def published_accuracies(name: str) -> dict[str, float]:
    """By method, in percent, on the official split of a set of series. From tsml-eval."""
    try:
        lines = locate("series/published.csv").read_text().splitlines()
    except MissingDataError:
        return {}
    rows = (row for row in csv.DictReader(lines) if row["set"] == name)
    return {row["method"]: 100 * float(row["official_split"]) for row in rows}


def eth80_embedded() -> NDArray[np.float32]:
    """ETH-80 through facebook/dinov2-small, as (80 objects, 41 views, 384)."""
    with np.load(locate("eth80_dinov2s.npz")) as arrays:
        return np.asarray(arrays["X"], np.float32)
