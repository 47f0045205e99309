import pytest

from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.engine.engine import Engine
from spanseek_client import Client
from tests.backends.milvus.places import address_of


@pytest.fixture
def catalog(milvus_uri):
    """The backend in this process, where a test can reach into it. It is emptied afterwards."""
    catalog = MilvusCatalog(address_of(milvus_uri))
    yield catalog
    for name in catalog.names():
        catalog.drop(name)
    catalog.close()


@pytest.fixture
def direct(catalog):
    return Client._over(Engine(catalog))
