"""Index plans on disk, so that a start need not train. A plan that is lost is only made again."""

import logging
from collections.abc import Mapping
from pathlib import Path

from spanseek.index.routing import Plan
from spanseek.store.disk import replace_file

log = logging.getLogger("spanseek")


class PlanCache:
    """The files `index.<generation>.<rank>` of one collection."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._saved: dict[str, Plan] = {}

    def load(self, generation: int) -> dict[int, Plan]:
        plans = {}
        for path in self._folder.glob(f"index.{generation}.*"):
            rank = path.suffix[1:]
            if rank.isdecimal() and (plan := Plan.from_bytes(path.read_bytes())):
                plans[int(rank)] = self._saved[path.name] = plan
            else:
                log.warning("%s is damaged; the index will be rebuilt", path)
        return plans

    def save(self, generation: int, plans: Mapping[int, Plan]) -> None:
        """Write the plans that have changed, and delete all others."""
        current = {f"index.{generation}.{rank}": plan for rank, plan in plans.items()}
        try:
            for path in self._folder.glob("index.*"):
                if path.name not in current:
                    path.unlink()
            for name, plan in current.items():
                if self._saved.get(name) is not plan:
                    replace_file(self._folder / name, plan.to_bytes())
            self._saved = current
        except OSError as error:
            log.warning("could not save the index of %s: %s", self._folder, error)
