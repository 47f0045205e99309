"""The inverted files' partitions on disk, so that a start need not train. They are a cache."""

import logging
from collections.abc import Mapping
from pathlib import Path

from spanseek.backends.local.storage.disk import replace_file
from spanseek.index.codes.routing import IvfPartition

log = logging.getLogger("spanseek")


class PartitionCache:
    """The files `index.<generation>.<rank>` of one collection."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._saved: dict[str, IvfPartition] = {}

    def load(self, generation: int) -> dict[int, IvfPartition]:
        partitions = {}
        for path in self._folder.glob(f"index.{generation}.*"):
            rank = path.suffix[1:]
            if rank.isdecimal() and (partition := IvfPartition.from_bytes(path.read_bytes())):
                partitions[int(rank)] = self._saved[path.name] = partition
            else:
                log.warning("%s is damaged; the index will be rebuilt", path)
        return partitions

    def save(
        self, generation: int, partitions: Mapping[int, IvfPartition], *, tidy: bool = True
    ) -> None:
        """Write the partitions that have changed, and to be `tidy`, delete all others."""
        current = {
            f"index.{generation}.{rank}": partition for rank, partition in partitions.items()
        }
        try:
            for path in self._folder.glob("index.*") if tidy else ():
                if path.name not in current:
                    path.unlink()
                    self._saved.pop(path.name, None)
            for name, partition in current.items():
                if self._saved.get(name) is not partition:
                    replace_file(self._folder / name, partition.to_bytes())
                    self._saved[name] = partition
        except OSError as error:
            log.warning("could not save the index of %s: %s", self._folder, error)
