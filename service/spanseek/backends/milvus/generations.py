"""Which generation of a collection's tables is in force, with no lock and no shared clock.

A rebuild that makes generation n claims up to three empty tables, of which only one claim wins:

- its *build*, before it makes any other table;
- its *seal*, once it has nearly caught up. Writes to the old tables then wait for
- its *verdict*, whose note is the generation in force from then on: n, or else the old one.

Anyone may claim the verdict against a rebuild, which is how it is cancelled, replaced by a later
one, or given up for dead. A write looks for a seal after it has written. With none, the rebuild's
last look at the old tables comes later and sees the write. With one, the write waits for the
verdict, and is made again if the tables have changed.
"""

import functools
import re
import time
from collections.abc import Collection
from dataclasses import dataclass, replace

from spanseek.backends.milvus.tables import Tables, claim, note_of
from spanseek.model.errors import settings_changed

_POLL_SECONDS = 0.05
_ENDING = re.compile(r"(?:g(\d+))?([a-z]+)\d*")
_MARKS = ("build", "seal", "verdict")


@dataclass(frozen=True)
class Generations:
    """What one listing of the tables says."""

    tables: Tables
    """Of any generation."""
    existing: Collection[str]

    @functools.cached_property
    def _own(self) -> dict[str, tuple[int, str]]:
        """The generation and the kind of each of the collection's tables."""
        prefix = self.tables.prefix
        own = (table for table in self.existing if table.startswith(prefix))
        matches = filter(None, (_ENDING.fullmatch(table, len(prefix)) for table in own))
        return {match.string: (int(match[1] or 0), match[2]) for match in matches}

    def _latest(self, kind: str) -> int:
        return max((number for number, own in self._own.values() if own == kind), default=0)

    def of(self, generation: int) -> Tables:
        return replace(self.tables, generation=generation, since=None)

    @property
    def decided(self) -> int:
        """The last rebuild that has a verdict."""
        return self._latest("verdict")

    @property
    def pending(self) -> int | None:
        """The rebuild that has none yet."""
        return number if (number := self._latest("build")) > self.decided else None

    @property
    def sealed(self) -> bool:
        return self._latest("seal") > self.decided

    @functools.cached_property
    def in_force(self) -> int:
        """One that was in force when the tables were listed, or that has been since."""
        if not self.decided:
            return 0
        holding = {number for number, kind in self._own.values() if kind == "items"}
        if len(decided := holding - {self.pending}) == 1:  # so the verdict need not be read
            return decided.pop()
        note = note_of(self.tables.connection, self.of(self.decided).named("verdict"))
        return self.again().in_force if note is None else int(note)

    @property
    def holds_collection(self) -> bool:
        """False once a deletion has dropped the items."""
        return self.of(self.in_force).items in self.existing

    def again(self) -> "Generations":
        return Generations(self.tables, self.tables.connection.tables())

    def decide(self, number: int, in_force: int) -> bool:
        """Claim a rebuild's verdict. False if it has had the other."""
        return claim(self.tables.connection, self.of(number).named("verdict"), str(in_force))

    def stop_pending(self) -> bool:
        """False if no rebuild was under way, or it has just ended."""
        return self.pending is not None and self.decide(self.pending, self.in_force)

    def drop_all(self) -> None:
        """A deletion's mark goes last."""
        for table in sorted(self._own, key=lambda table: self._own[table][1] == "doomed"):
            self.tables.connection.call("drop_collection", table)

    def tidy(self) -> None:
        """Drop the tables that verdicts have left unused, and all marks but the last verdict."""
        for table, (number, kind) in sorted(
            self._own.items(), key=lambda pair: pair[1][1] in _MARKS
        ):
            if kind in _MARKS:
                is_unused = number < self.decided + (kind != "verdict")
            else:
                is_unused = kind != "doomed" and number <= self.decided and number != self.in_force
            if is_unused:
                self.tables.connection.call("drop_collection", table)


def await_verdict(tables: Tables, existing: Collection[str]) -> None:
    """Return once these tables are unsealed and in force, or else raise `settings_changed`.

    A seal's note says for how many seconds its rebuild may keep writes waiting.
    """
    generations, deadlines = Generations(tables, existing), dict[int, float]()
    while generations.sealed and (number := generations.pending):
        if number not in deadlines:
            patience = note_of(tables.connection, generations.of(number).named("seal"))
            deadlines[number] = time.monotonic() + float(patience or 0)
        if time.monotonic() > deadlines[number]:
            generations.stop_pending()
        time.sleep(_POLL_SECONDS)
        generations = generations.again()
    if generations.in_force != tables.generation:
        raise settings_changed(tables.name)
