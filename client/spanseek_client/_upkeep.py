"""A collection as a whole: its settings and its backups."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from spanseek_client._cautions import warn
from spanseek_client._flows import (
    Flow,
    Watched,
    ask,
    operation,
)
from spanseek_client._handle import Handle, Keep
from spanseek_client._progress import Progress
from spanseek_client._settings import Settings
from spanseek_client.protocol import routes
from spanseek_client.protocol.replies import (
    CollectionInfo,
)
from spanseek_client.protocol.routes import Call, R, Route
from spanseek_client.protocol.tuning import Tuning


class UpkeepFlows(Handle):
    @operation
    def info(self) -> Flow[CollectionInfo]:
        """The collection's settings and its number of items."""
        return self._ask(routes.INFO)

    def _change(self, route: Route[R], fields: Mapping[str, Any], progress: bool | None) -> Flow[R]:
        assert route.request
        call, bar = (
            Call(route, route.request.parse(fields), self.name),
            Progress("", None, progress),
        )

        def show(info: CollectionInfo) -> None:
            if info.rebuild:
                bar.reach(info.rebuild.step, info.rebuild.done, info.rebuild.total)

        try:
            reply: R = yield (
                Watched(call, Call(routes.INFO, name=self.name), show) if bar.enabled else call
            )
        finally:
            bar.close()
        self._cautions.forget(self.name)
        return reply

    @operation
    def configure(
        self, *, progress: bool | None = None, **settings: Unpack[Settings]
    ) -> Flow[CollectionInfo]:
        """Change settings in place, as if the items had been added with the new ones.

        `settings` are those of `create_collection`, but for dim, field and preparation. One left
        out stays as it is. Reads and writes go on while the items are made again, and all switch at
        one moment. An error or an interruption leaves the collection as it was.

        Without kept samples, a setting that needs them is refused by name. `progress` forces the
        bar on or off.
        """
        info = yield from self._change(routes.CONFIGURE, settings, progress)
        for note in info.notes:
            warn(note, RuntimeWarning)
        self._cautions.hear(self.name, info.warnings)
        return info

    @operation
    def tune(
        self,
        *,
        groups: str | Keep | None = Keep.KEEP,
        query_size: int | Keep | None = Keep.KEEP,
        unknown: float | Keep | None = Keep.KEEP,
        ordered: bool | Keep | None = Keep.KEEP,
        apply: bool = True,
        progress: bool | None = None,
    ) -> Flow[Tuning]:
        """Choose the settings from the kept samples and any labels, and apply them in place.

        Print the result for its report, which the collection also remembers. If it was tuned
        before, an aim that is left out is the same as then, and None clears it.

        Args:
            groups: A key of the metadata, such as "person". Items that have the same value there
                are held out together, so the estimate is for new values.
            query_size: How many samples most queries will have. Default: as many as a set, or one
                where each label is one set.
            unknown: Sets `reject_distance` to turn away about this share of known queries.
            ordered: Whether the rows of a set are steps in time. Default: only for a collection of
                series or of windows.
            apply: False only reports, and changes nothing.
            progress: Forces the bar on or off.
        """
        fields = {
            "groups": groups,
            "query_size": query_size,
            "unknown": unknown,
            "ordered": ordered,
        }
        aim = {name: value for name, value in fields.items() if value is not Keep.KEEP}
        return self._change(routes.TUNE_COLLECTION, {**aim, "apply": apply}, progress)

    @operation
    def cancel_rebuild(self) -> Flow[bool]:
        """Stop a `configure` or a `tune`, whoever began it. False if none was under way."""
        return (yield from self._ask(routes.CANCEL_REBUILD)).cancelled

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
        """Save the ids, labels, metadata, bases and samples as a `.npz` file for `numpy.load`."""
        yield from ask(Call(routes.EXPORT, name=self.name, file=Path(path)))
