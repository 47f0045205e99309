"""Sample data that needs no download: the handwritten digits that come with scikit-learn."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.previews import a_few, as_image, side_by_side
from spanseek.readers.sets import PREVIEW
from spanseek_client import Client, Collection

SET_SIZE, RANK = 8, 4
_STORED_SETS = 100  # of each digit


class Digits(NamedTuple):
    images: NDArray[Any]
    labels: NDArray[Any]

    def sets(self, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """So many random sets of each digit, and their labels."""
        random, labels = np.random.default_rng(0), np.repeat(np.arange(10), count)
        sets = [random.choice(self.images[self.labels == each], SET_SIZE, False) for each in labels]
        return np.array(sets), labels


def halves() -> tuple[Digits, Digits]:
    """The images to store, and those to ask with."""
    from sklearn.datasets import load_digits

    (old, new), (known, truth) = (np.array_split(each, 2) for each in load_digits(return_X_y=True))
    return Digits(old, known), Digits(new, truth)


def add_sample(db: Client, name: str) -> Collection:
    sets, labels = halves()[0].sets(_STORED_SETS)
    collection = db.create_collection(
        name, 64, rank=RANK, seed=0, keep_samples=True, preparation={"size": [8, 8]}
    )
    ids = [f"digit-{label}/set-{at % _STORED_SETS:02}" for at, label in enumerate(labels)]
    shown = ([as_image(image, (8, 8)) for image in a_few(list(each))] for each in sets)
    metadata = [{PREVIEW: side_by_side(images)} for images in shown]
    collection.add(samples=sets, ids=ids, labels=labels, metadata=metadata, progress=False)
    return collection
