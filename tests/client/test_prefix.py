"""The SDK behind a proxy that adds a prefix and normalises paths."""

import numpy as np

IDS = [
    "a/b",
    "./a/b",
    "a//b",
    "x/../a/b",
    "a%2Fb",
    "..",
    ".",
    "50%",
    "a?b#c",
    "a\nb",
    "a\r\n",
    "get",
]


def test_each_awkward_id_reaches_its_own_item(proxied):
    collection = proxied.create_collection("c", dim=len(IDS), features=64)
    collection.add(bases=list(np.eye(len(IDS))), ids=IDS)
    for at, id in enumerate(IDS):
        assert collection.update(id, label=at).id == id
    for at, id in enumerate(IDS):
        item = collection.get(id, basis=True)
        assert (item.id, item.label, np.abs(item.basis).argmax()) == (id, at, at)
    for at, id in reversed(list(enumerate(IDS))):
        assert collection.delete(id) == 1
        assert {item.id for item in collection.items()} == set(IDS[:at])
