"""A collection as a whole: its settings and its backups."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek_client._flows import (
    Flow,
    ask,
    operation,
)
from spanseek_client._handle import Handle
from spanseek_client.protocol import routes
from spanseek_client.protocol.replies import (
    CollectionInfo,
)
from spanseek_client.protocol.routes import Call


class UpkeepFlows(Handle):
    @operation
    def info(self) -> Flow[CollectionInfo]:
        """The collection's settings and its number of items."""
        return self._ask(routes.INFO)

    @operation
    def probes(self) -> Flow[dict[str, NDArray[np.float32]]]:
        """The probes as flat arrays, for `spanseek.learn.SubspaceFeatures.from_collection`."""
        return (yield from self._ask(routes.PROBES)).arrays

    @operation
    def transform(self) -> Flow[dict[str, NDArray[np.float64]] | None]:
        """The collection's transform, as `create_collection` takes it."""
        return (yield from self._ask(routes.TRANSFORM)).arrays or None

    @operation
    def remember(self, preparation: Mapping[str, Any]) -> Flow[CollectionInfo]:
        """Record how files are prepared for this collection. Fields that are set already stay."""
        return self._ask(routes.REMEMBER, dict(preparation))

    @operation
    def snapshot(self, path: str | os.PathLike[str]) -> Flow[None]:
        """Save the collection as it is now, while it serves. `Client.restore` reads the file."""
        yield from ask(Call(routes.SNAPSHOT, name=self.name, file=Path(path)))

    @operation
    def export(self, path: str | os.PathLike[str]) -> Flow[None]:
        """Save the ids, ranks, labels, metadata and bases as a `.npz` file for `numpy.load`."""
        yield from ask(Call(routes.EXPORT, name=self.name, file=Path(path)))
