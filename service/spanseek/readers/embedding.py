"""Pictures and sentences as an encoder's vectors: from the cache, or else a batch at a time."""

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from spanseek.encoders.cache import Cache
from spanseek.encoders.choice import choose
from spanseek.encoders.encoder import Batch, Encoder, Medium, refused
from spanseek.encoders.progress import Count
from spanseek.readers.blocks import Rows
from spanseek.readers.previews import from_thumbnails, thumbnail
from spanseek.readers.sets import PREVIEW, Context, VectorSet, unreadable
from spanseek_client import InvalidRequestError

_RECIPE = 1  # in every key, to be raised whenever the same content would give another value
_HEAD = struct.Struct("<I?3x")  # the dim, and whether the input was cut
_MOST_WAITING = 8192  # vectors that were in the cache, behind one that was not
_MOST_PIXELS = 64_000_000  # of the pictures in a batch
_LARGEST_SIDE = 1024
_LONGEST_KEPT = 1000  # bytes of a sentence


class Input(NamedTuple):
    content: bytes
    """Anything that only the same picture or sentence has."""
    load: Callable[[], Any]
    """Is called at once if the cache has no vector, and otherwise never."""


class Sample(NamedTuple):
    vector: NDArray[np.float32]
    original: str


def digest_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _shortened(sentence: str) -> str:
    if len(encoded := sentence.encode()) <= _LONGEST_KEPT:
        return sentence
    return f"{encoded[:_LONGEST_KEPT].decode(errors='ignore')}…"


def _side(context: Context) -> int | None:
    if (size := context.options.size) and (size[0] != size[1] or size[0] > _LARGEST_SIDE):
        raise InvalidRequestError(
            f"with an encoder, --size is one number of at most {_LARGEST_SIDE:,}, such as 112"
        )
    return size[0] if size else None


class Embedder:
    """One run's encoder. A value in the cache is a head, the vector and a picture's thumbnail."""

    def __init__(self, encoder: Encoder, medium: Medium, context: Context) -> None:
        self._encoder, self._context, self._side = encoder, context, _side(context)
        self.medium, self.count, self._cut = medium, Count(medium), 0
        self._cache = Cache(context.doubt) if encoder.digest else None
        self._stem = f"{_RECIPE} {encoder.digest} {medium} {self._side} ".encode()

    def close(self) -> None:
        if self._cut:
            what = "sentences that reach the model's limit on length, and count only up to it"
            self._context.doubt(f"{what}: {self._cut:,}")
        if self._cache:
            self._cache.close()

    def _key(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stem + content).digest()[:20]

    def recall(self, content: bytes) -> bytes | None:
        return self._cache.get(self._key(content)) if self._cache else None

    def remember(self, values: dict[bytes, bytes]) -> None:
        if self._cache:
            self._cache.put({self._key(content): value for content, value in values.items()})

    def _embedded(self, inputs: dict[bytes, Any]) -> dict[bytes, bytes]:
        self.count.tell()
        vectors, cuts = self._encoder.embed(Batch(self.medium, [*inputs.values()], self._side))
        if not np.isfinite(vectors).all():
            raise refused(f"the encoder {self._encoder.name} gave numbers that are not finite")
        values = {}
        for (content, each), vector, is_cut in zip(inputs.items(), vectors, cuts, strict=True):
            small = thumbnail(each) if self.medium == "pictures" else ""
            head = _HEAD.pack(len(vector), is_cut)
            values[content] = head + vector.astype("<f4").tobytes() + small.encode()
        self.remember(values)
        self.count.embedded += len(values)
        return values

    def sample(self, value: bytes) -> Sample:
        """From what the cache holds."""
        dim, is_cut = _HEAD.unpack_from(value)
        options, self.count.done = self._context.options, self.count.done + 1
        if dim != (expected := options.dim or dim):
            raise unreadable(f"{self._encoder.name} gives dim {dim}, but {expected} is expected")
        options.dim = dim
        self._cut += is_cut
        vector = np.frombuffer(value, "<f4", dim, _HEAD.size)
        return Sample(vector, value[_HEAD.size + 4 * dim :].decode())

    def samples(self, inputs: Iterable[Input]) -> Iterator[Sample]:
        """In their order. It reads ahead until it has a whole batch that the cache lacks."""
        waiting, missing, pixels = list[tuple[bytes, bytes | None]](), dict[bytes, Any](), 0

        def finished() -> list[Sample]:
            fresh = self._embedded(missing) if missing else {}
            samples = [self.sample(value or fresh[content]) for content, value in waiting]
            if missing:
                self.count.tell()
            waiting.clear()
            missing.clear()
            return samples

        for content, load in inputs:
            waiting.append((content, value := self.recall(content)))
            if value is None and content not in missing:
                missing[content] = each = load()
                pixels += each.width * each.height if isinstance(each, Image.Image) else 0
            is_full = len(missing) == self._encoder.at_once or pixels > _MOST_PIXELS
            if is_full or not missing or len(waiting) > _MOST_WAITING:
                pixels = 0
                yield from finished()
        yield from finished()

    def of_sentences(self, sentences: Sequence[str]) -> Iterator[Sample]:
        inputs = (Input(each.encode(), each.__str__) for each in sentences)
        for sentence, (vector, _) in zip(sentences, self.samples(inputs), strict=True):
            yield Sample(vector, _shortened(sentence))


def embedder_for(context: Context, medium: Medium) -> Embedder:
    """The run's, which is found when it is first needed. The options then name it exactly."""
    if context.embedder is None:
        options = context.options
        encoder = choose(options, context.own_encoder, context.function, medium)
        if context.has_items and not context.own_encoder:
            context.doubt(
                f"the collection does not say what made its vectors; if that was not "
                f"{encoder.name}, the answers mean nothing"
            )
        revision = f", revision {encoder.revision[:7]}" if encoder.revision else ""
        size = f", at {options.size[0]}×{options.size[0]}" if options.size else ""
        context.note(f"embedded the {medium} with {encoder.name}{revision}{size}")
        if encoder.caveat:
            context.doubt(encoder.caveat)
        context.embedder = Embedder(encoder, medium, context)
    if context.embedder.medium != medium:
        raise refused("pictures and sentences cannot be compared, so read them apart")
    return context.embedder


def set_of(
    samples: Iterable[Sample], id: str, label: Any, metadata: dict[str, Any], context: Context
) -> VectorSet:
    """With its originals, unless those are declined. A single sentence is also its `text`."""
    vectors, originals = list[Any](), list[str]()
    for vector, original in samples:
        vectors.append(vector)
        originals += [] if context.options.originals is False else [original]
        context.check_size((len(vectors), vector.nbytes))
    assert context.embedder
    if context.embedder.medium == "pictures" and context.previews and originals:
        metadata = metadata | {PREVIEW: from_thumbnails(originals)}
    elif context.embedder.medium == "sentences" and len(originals) == 1:
        metadata = metadata | {"text": originals[0]}
    rows = Rows.of(np.array(vectors), context, id, originals)
    each = rows.as_set(context, id, id, "samples", label, metadata)
    assert each is not None
    return each
