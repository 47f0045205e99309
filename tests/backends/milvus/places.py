import os
from contextlib import closing, contextmanager

import pytest

from spanseek.backends.milvus.address import Address
from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.backends.milvus.connection import Connection


def address_of(uri):
    """With the token and the like that a server would read from its environment."""
    names = ("TOKEN", "DATABASE", "CA_FILE", "CERTFILE", "KEYFILE")
    return Address(uri, *(os.environ.get(f"SPANSEEK_MILVUS_{name}") for name in names))


@contextmanager
def empty_database(uri):
    """The tests delete every collection, so workers must not share a database."""
    if not (worker := os.environ.get("PYTEST_XDIST_WORKER")):
        with closing(MilvusCatalog(address_of(uri))) as catalog:
            if catalog.names():
                pytest.exit(
                    "SPANSEEK_TEST_MILVUS holds Spanseek collections; use an empty database"
                )
        yield
        return
    name = f"spanseek_test_{os.environ['PYTEST_XDIST_TESTRUNUID']}_{worker}"
    with closing(Connection(address_of(uri))) as first, pytest.MonkeyPatch.context() as patch:
        first.call("create_database", name)
        patch.setenv("SPANSEEK_MILVUS_DATABASE", name)
        yield
        with closing(Connection(address_of(uri))) as own:
            for table in own.call("list_collections"):
                own.call("drop_collection", table)
        first.call("drop_database", name)
