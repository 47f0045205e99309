"""Encoders whose vectors can be worked out by hand, and that need no torch."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from spanseek.encoders.encoder import Embedded, Encoder, unavailable

DIM = 24


def words(sentences):
    """Each word adds a fixed random vector."""

    def of(word):
        return np.random.default_rng(zlib.crc32(word.encode())).normal(size=DIM)

    return np.array([sum(map(of, each.lower().split())) for each in sentences], np.float32)


def corners(pictures):
    """The colours of the four corners."""
    return np.array([np.asarray(each)[[0, 0, -1, -1], [0, -1, 0, -1]].ravel() for each in pictures])


@dataclass
class Shelf:
    """Stands in for the hub. `seen` holds each batch that a model was given."""

    seen: list = field(default_factory=list)
    fails_at: int | None = None
    versions: dict = field(default_factory=dict)

    def __call__(self, wanted):
        if wanted.name not in ("toy/words", "toy/others", "toy/corners"):
            raise unavailable(f"no {wanted.name}")
        sees, version = wanted.name == "toy/corners", self.versions.get(wanted.name, 0)

        def embed(batch):
            if len(self.seen) == self.fails_at:
                raise KeyboardInterrupt
            self.seen.append(batch.inputs)
            vectors = np.float32((corners if sees else words)(batch.inputs))
            cut = [not sees and len(each) > 100 for each in batch.inputs]
            return Embedded(vectors + version + (batch.side or 0), np.array(cut))

        digest = f"{zlib.crc32(wanted.name.encode()) + version:064x}"
        return Encoder(wanted.name, embed, 4, "pictures" if sees else "sentences", "a" * 40, digest)

    @property
    def count(self):
        return sum(map(len, self.seen))
