import pytest

from spanseek.encoders.choice import FINDER
from tests.cli.conftest import run as run
from tests.encoders.toys import Shelf


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SPANSEEK_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "embeddings.sqlite"


@pytest.fixture
def shelf():
    token = FINDER.set(shelf := Shelf())
    yield shelf
    FINDER.reset(token)
