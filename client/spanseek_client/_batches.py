"""Turn a user's arrays, lists and generators into requests of a bounded size."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, Generic, TypeVar, get_args

from numpy.typing import NDArray
from pydantic_core import to_json

from spanseek_client._errors import InvalidRequestError, SpanseekError
from spanseek_client._flows import Flow, Series
from spanseek_client.protocol.inputs.columns import as_column
from spanseek_client.protocol.inputs.subspaces import Result, result_fields
from spanseek_client.protocol.limits import TOO_MUCH_WORK, Limits, enforce
from spanseek_client.protocol.requests import Subspace
from spanseek_client.protocol.routes import Call, R
from spanseek_client.protocol.values import FROM_PYTHON

S = TypeVar("S", bound=Subspace)

_BATCH_BYTES, _STACK_BYTES = 8 << 20, 16 << 20
_BATCH_ITEMS = 1000
_ITEM_OVERHEAD = 256  # field names, shape and options
_FIELDS = {"bases": "basis", "ids": "id", "labels": "label"}
_IN_JSON = {"id", "label", "metadata", "filter", "summary", "defaults", "appends", "originals"}
_END = object()
_RESULTS = get_args(Result)  # isinstance is slow with pydantic's models


def _one_channel(column: Any) -> Any:
    """In a collection of dim 1, a flat row can only be the steps of a series."""
    if getattr(column, "ndim", None) == 2 and column.shape[1] > 1:
        return column[..., None]
    if isinstance(column, list | tuple):
        return [each[:, None] if getattr(each, "ndim", None) == 1 else each for each in column]
    return column


def pick_source(dim: int | None, **sources: Any) -> dict[str, Any]:
    """The one argument, of those given by name, that holds the subspaces, as a column."""
    given = {name: source for name, source in sources.items() if source is not None}
    if len(given) != 1:
        raise InvalidRequestError(
            f"expected exactly one of {', '.join(sources)}; got {' and '.join(given) or 'none'}"
        )
    given = {name: as_column(name, source, ordered=name != "ids") for name, source in given.items()}
    if dim == 1 and "samples" in given:
        given["samples"] = _one_channel(given["samples"])
    for name, source in given.items():
        if name != "ids" and getattr(source, "ndim", None) == 2:
            are_lines = name == "bases" and source.shape[1] == dim != source.shape[0]
            if not are_lines:
                raise InvalidRequestError(
                    f"{name}: expected one matrix for each subspace, got a single matrix of shape "
                    f"{tuple(source.shape)}; for one subspace, pass {name}=[matrix]"
                )
    return given


def length(columns: Mapping[str, Any]) -> int | None:
    """How many rows there are, if any column knows. Refuses columns that disagree."""
    sizes = {name: len(column) for name, column in columns.items() if isinstance(column, Sized)}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{size} {name}" for name, size in sizes.items())
        raise InvalidRequestError(f"expected equal lengths, got {listed}")
    return next(iter(sizes.values()), None)


def with_result(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a subspace, whose `basis` may be a whole result of `get` or `mean`."""
    basis: Any = fields.get("basis")
    return fields | result_fields(basis) if type(basis) in _RESULTS else fields


def rows(columns: Mapping[str, Iterable[Any]]) -> Iterator[dict[str, Any]]:
    """The columns' values side by side, under the field names of a request."""
    length(columns)
    fields = [_FIELDS.get(name, name) for name in columns]
    for position, row in enumerate(itertools.zip_longest(*columns.values(), fillvalue=_END)):
        for name, value in zip(columns, row, strict=True):
            if value is _END:
                raise InvalidRequestError(
                    f"expected equal lengths, but {name} ended after {position} values"
                )
        yield with_result(dict(zip(fields, row, strict=True)))


def parse_rows(
    model: type[S], field: str, some: Iterable[dict[str, Any]], shared: Mapping[str, Any]
) -> Iterator[S]:
    """One validated model for each row. Errors name the row as `field[position]`."""
    for position, row in enumerate(some):
        subspace = model.parse(
            {**shared, **row}, within=f"{field}[{position}]", context=FROM_PYTHON
        )
        if subspace.samples is not None and subspace.samples.ndim == 1:
            raise InvalidRequestError(
                f"{field}[{position}].samples: expected one matrix for each subspace, got a flat "
                "list; for one subspace, pass samples=[matrix], and for a series of one channel, "
                "steps[:, None]"
            )
        yield _detached(subspace)


def _size(subspace: Subspace) -> int:
    """An upper bound on a subspace's bytes in JSON."""
    size = _ITEM_OVERHEAD
    for name, value in vars(subspace).items():
        if value is None:
            continue
        if name in ("basis", "samples"):
            size += value.nbytes * 4 // 3
        elif name == "moments":
            size += _ITEM_OVERHEAD + (value.mean.nbytes + value.root.nbytes) * 4 // 3
        elif name in _IN_JSON:
            size += len(to_json(value))
    return size


def _detached(subspace: S) -> S:
    """The subspace with a matrix of its own, as a generator may refill the buffer it yielded."""
    for name in ("basis", "samples"):
        if (matrix := getattr(subspace, name)) is not None:
            vars(subspace)[name] = matrix.copy()
    return subspace


def _split(subspaces: Iterable[S], limits: Limits, ids_repeat: bool) -> Iterator[list[S]]:
    """Group subspaces into batches that fit one request."""
    most_bytes = min(_BATCH_BYTES, limits.max_body_bytes - _ITEM_OVERHEAD)
    most_items = min(_BATCH_ITEMS, limits.max_batch)
    batch: list[S] = []
    size, ids = 0, set[str]()
    for position, subspace in enumerate(subspaces):
        added = _size(subspace)
        what = f"the size in bytes of subspace {position}"
        enforce(limits, "max_body_bytes", added - _ITEM_OVERHEAD, what, status=413)
        repeats = ids_repeat and vars(subspace)["id"] in ids
        if batch and (size + added > most_bytes or len(batch) == most_items or repeats):
            yield batch
            batch, size, ids = [], 0, set()
        if ids_repeat:
            ids.add(vars(subspace)["id"])
        batch.append(subspace)
        size += added
    if batch:
        yield batch


class _Sender(Generic[S, R]):
    """Batches on their way, kept until they are answered so that they can be split further."""

    def __init__(self, batches: Iterator[list[S]], call: Callable[[list[S]], Call[R]]) -> None:
        self._batches, self._call = batches, call
        self.unanswered = deque[list[S]]()
        self.answered = 0
        self.longest = _BATCH_ITEMS
        self.failure: Exception | None = None
        """Why the next batch could not be made. It is raised once those before it are in."""

    def _parts(self, batch: list[S]) -> list[list[S]]:
        return [batch[at : at + self.longest] for at in range(0, len(batch), self.longest)]

    def calls(self) -> Iterator[Call[R]]:
        self.unanswered = deque(part for batch in self.unanswered for part in self._parts(batch))
        try:
            yield from map(self._call, list(self.unanswered))
            for parts in map(self._parts, self._batches):
                self.unanswered += parts
                yield from map(self._call, parts)
        except Exception as error:
            self.failure = error


def _count_from(first: int, error: SpanseekError) -> None:
    """Make an error's position count from the first batch."""
    if place := re.match(r"(items|queries)\[(\d+)\]", error.message):
        error.message = f"{place[1]}[{int(place[2]) + first}]{error.message[place.end() :]}"


def send_batches(
    subspaces: Iterable[S],
    limits: Limits,
    call: Callable[[list[S]], Call[R]],
    receive: Callable[[R], object],
    *,
    ids_repeat: bool = False,
) -> Flow[None]:
    """Send subspaces in batches, in order, halving any that is too much work for one request.

    An error counts its position from the first batch. Where `ids_repeat`, each repetition starts a
    new batch.
    """
    sender = _Sender(_split(subspaces, limits, ids_repeat), call)

    def count(reply: R) -> None:
        sender.answered += len(sender.unanswered.popleft())
        receive(reply)

    while True:
        try:
            yield Series(sender.calls(), count)
            break
        except SpanseekError as error:
            if error.code == TOO_MUCH_WORK and len(sender.unanswered[0]) > 1:
                sender.longest = len(sender.unanswered[0]) // 2
                continue
            _count_from(sender.answered, error)
            raise
    if sender.failure:
        raise sender.failure


def send_stack(
    stack: NDArray[Any], limits: Limits, call: Callable[[NDArray[Any]], Call[R]]
) -> Flow[list[R]]:
    """The same for matrices that are one array, whose parts are sent as they are."""
    size = stack[0].nbytes * 4 // 3
    enforce(limits, "max_body_bytes", size, "the size in bytes of subspace 0", status=413)
    room = min(_STACK_BYTES, limits.max_body_bytes // 2)  # a filter may be sent beside it
    step, answered = max(1, min(room // size, _BATCH_ITEMS, limits.max_batch)), 0
    replies: list[R] = []
    while len(part := stack[answered : answered + step]):
        try:
            replies.append((yield call(part)))
            answered += len(part)
        except SpanseekError as error:
            if error.code != TOO_MUCH_WORK or len(part) == 1:
                _count_from(answered, error)
                raise
            step = len(part) // 2
    return replies
