"""`make test-encoders` runs these tests, which need the extra and download real models."""

import csv

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_images

from tests.console.hands import HOSTILE
from tests.encoders.conftest import cache as cache
from tests.encoders.conftest import run as run

SENTENCES = {
    "weather": ["It will rain tomorrow", "A storm is coming", "The sun is out, and it is hot"],
    "food": ["I baked some bread", "This soup needs salt", f"Pasta for dinner {HOSTILE}"],
    "sport": ["Our team won the match", "She ran a marathon", "He scored two goals"],
}


@pytest.fixture
def table(tmp_path):
    with (tmp_path / "topics.csv").open("w", newline="") as file:
        rows = ((text, topic) for topic, texts in SENTENCES.items() for text in texts)
        csv.writer(file).writerows([("text", "category"), *rows])
    return tmp_path / "topics.csv"


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    """Crops of many shapes from scikit-learn's two photographs: five to store, and one to ask."""
    folder, random = tmp_path_factory.mktemp("photos"), np.random.default_rng(0)
    for name, whole in zip(("temple", "flower"), load_sample_images().images, strict=True):
        for at in range(6):
            box = [*random.integers(0, 90, 2), *((640, 427) - random.integers(0, 90, 2))]
            (place := folder / ("train" if at else "test") / name).mkdir(
                parents=True, exist_ok=True
            )
            Image.fromarray(whole).crop(box).save(place / f"{at}.jpg")
    return folder
