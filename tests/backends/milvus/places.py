import os

from spanseek.backends.milvus.address import Address


def address_of(uri):
    """With the token and the like that a server would read from its environment."""
    names = ("TOKEN", "DATABASE", "CA_FILE", "CERTFILE", "KEYFILE")
    return Address(uri, *(os.environ.get(f"SPANSEEK_MILVUS_{name}") for name in names))
