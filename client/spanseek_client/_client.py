"""The SDK's entry points."""

import functools
import inspect
import os
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, Generic, Self, Unpack, overload

from spanseek_client._cautions import Cautions, warn
from spanseek_client._collection import AsyncCollection, Collection
from spanseek_client._errors import ConflictError, LimitError, NotFoundError
from spanseek_client._flows import (
    Awaiting,
    Blocking,
    Flow,
    FlowMethod,
    P,
    Transport,
    ask,
    operation,
)
from spanseek_client._settings import Settings, check_same, creation
from spanseek_client.protocol import requests, routes
from spanseek_client.protocol.limits import Limits
from spanseek_client.protocol.replies import CollectionInfo, CollectionInfoList
from spanseek_client.protocol.routes import DEFAULT_URL, Call
from spanseek_client.protocol.tuning import Tune, Tuning
from spanseek_client.protocol.values import (
    DEFAULT_COLLECTION,
    as_name,
)


class _opener(FlowMethod, Generic[P]):  # noqa: N801 (a decorator)
    """An `operation` that returns a collection of its client's kind."""

    def __init__(self, flow: Callable[Concatenate[Any, P], Flow[Any]]) -> None:
        super().__init__(flow)

    @overload
    def __get__(self, owner: Blocking, kind: type) -> Callable[P, Collection]: ...

    @overload
    def __get__(
        self, owner: Awaiting, kind: type
    ) -> Callable[P, Coroutine[Any, Any, AsyncCollection]]: ...

    def __get__(self, owner: Any, kind: type) -> Any:
        return self._bind(owner, kind)


def _taking(
    parse: Callable[Concatenate[Any, P], requests.CreateCollection],
) -> Callable[[Callable[[Any, requests.CreateCollection], Flow[Any]]], _opener[P]]:
    """Give a flow the arguments of `parse`, for type checkers and `help` as well as for callers."""

    def decorate(flow: Callable[[Any, requests.CreateCollection], Flow[Any]]) -> _opener[P]:
        def method(self: Any, /, *arguments: P.args, **options: P.kwargs) -> Flow[Any]:
            return flow(self, parse(self, *arguments, **options))

        functools.update_wrapper(method, flow)
        method.__doc__ = f"{inspect.getdoc(flow)}\n\n{inspect.getdoc(parse)}"
        signature = inspect.signature(parse).replace(return_annotation=inspect.Signature.empty)
        vars(method)["__signature__"] = signature
        return _opener(method)

    return decorate


class _ClientFlows:
    _transport: Any
    _cautions: Cautions
    _limits: Limits | None = None
    _collection_class: type[Collection] | type[AsyncCollection]

    def _handle(self, name: str, dim: int | None) -> Any:
        return self._collection_class(
            self._transport, name, dim, self._known_limits, self._cautions
        )

    def _known_limits(self) -> Flow[Limits]:
        if self._limits is None:
            self._limits = yield from ask(Call(routes.LIMITS))
        return self._limits

    @operation
    def limits(self) -> Flow[Limits]:
        """The server's limits, by which this client splits its requests."""
        self._limits = None
        return self._known_limits()

    @_taking(creation)
    def create_collection(self, request: requests.CreateCollection) -> Flow[Any]:
        """Create a collection of subspaces of R^dim."""
        info = yield from ask(Call(routes.CREATE_COLLECTION, request))
        return self._handle(info.name, info.dim)

    @_taking(creation)
    def get_or_create_collection(self, request: requests.CreateCollection) -> Flow[Any]:
        """The collection of this name, created if there is none. Many workers may call at once.

        If it exists, every setting that is given must be the one that it has.
        """
        info = yield from self._find_or_create(request)
        check_same(request, info)
        return self._handle(info.name, info.dim)

    def _find_or_create(self, request: requests.CreateCollection) -> Flow[CollectionInfo]:
        # Looking comes first, as it is cheap and the read-only key may do it.
        look = Call(routes.INFO, name=request.name)
        with suppress(NotFoundError):
            return (yield from ask(look))
        try:
            return (yield from ask(Call(routes.CREATE_COLLECTION, request)))
        except (ConflictError, LimitError):
            # Another worker may have come first, and have taken the last room as well.
            with suppress(NotFoundError):
                return (yield from ask(look))
            raise

    @_opener
    def collection(self, name: str = DEFAULT_COLLECTION) -> Flow[Any]:
        """An existing collection, or "default", which its first `add` creates."""
        name = as_name(name)
        try:
            info = yield from ask(Call(routes.INFO, name=name))
        except NotFoundError:
            if name != DEFAULT_COLLECTION:
                raise
            return self._handle(name, None)
        return self._handle(name, info.dim)

    @_opener
    def copy_collection(self, source: str, name: str, **settings: Unpack[Settings]) -> Flow[Any]:
        """Make a new collection of another's items, encoded afresh on the server.

        `settings` are those of `create_collection`, but for dim. One left out is the source's.
        A `rank` cuts items of a higher rank to their first directions, and renews `omega` unless
        that is given too. Kept samples are copied, and the items are made from them again. A
        setting that cannot be applied to an item without them gives a warning.
        """
        request = requests.CopyCollection.parse({"name": name, **settings})
        info = yield from ask(Call(routes.COPY_COLLECTION, request, as_name(source)))
        for note in info.notes:
            warn(note, RuntimeWarning)
        return self._handle(info.name, info.dim)

    @_opener
    def restore(self, name: str, path: str | os.PathLike[str]) -> Flow[Any]:
        """Make a new collection from a file that `Collection.snapshot` saved."""
        Path(path).open("rb").close()  # a missing file is not the connection's fault
        info = yield from ask(Call(routes.RESTORE, name=as_name(name), file=Path(path)))
        return self._handle(info.name, info.dim)

    @operation
    def tune(
        self,
        sets: Iterable[Any],
        labels: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        query_size: int | None = None,
        unknown: float | None = None,
        *,
        center: bool = False,
        ordered: bool | None = None,
    ) -> Flow[Tuning]:
        """Choose `settings` for `create_collection` from the sets, with a `report` to print.

        Nothing is stored. The sets travel in one request, which must fit the server's limits.

        Args:
            sets: Each is s x dim, with one sample in each row, as it will be stored. What
                `spanseek.read` gives also serves, and brings its labels.
            labels: One for each set. Without them, the parts of a set must find each other.
            groups: One for each set, such as its recording or person. Each is held out whole.
            query_size: How many samples most queries will have. Default: as many as a set, or one
                where each label is one set.
            unknown: Sets `reject_distance` to turn away about this share of known queries.
            center: Whether sets and queries will be given with `center=True`.
            ordered: Whether the rows of a set are steps in time. Default: only for the series and
                windows that `spanseek.read` gives.
        """
        request = Tune.of(
            sets,
            labels,
            groups,
            query_size=query_size,
            unknown=unknown,
            center=center,
            ordered=ordered,
        )
        return ask(Call(routes.TUNE, request))

    @operation
    def list_collections(self) -> Flow[CollectionInfoList]:
        """Every collection's settings and size, in order of name.

        A collection that the server could not open is left out, with a warning that says why.
        """
        listing = yield from ask(Call(routes.LIST_COLLECTIONS))
        for reason in listing.unavailable.values():
            warn(reason, RuntimeWarning)
        return CollectionInfoList(listing.collections)

    @operation
    def delete_collection(self, name: str) -> Flow[None]:
        """Delete a collection with all its items."""
        yield from ask(Call(routes.DELETE_COLLECTION, name=as_name(name)))
        self._cautions.forget(name)


def _key(api_key: str | None) -> str | None:
    return os.environ.get("SPANSEEK_API_KEY") if api_key is None else api_key


class Client(_ClientFlows, Blocking):
    """A connection to a Spanseek server. Threads may share one.

    Args:
        url: Where the server listens.
        api_key: Sent as a bearer token. Default: the variable SPANSEEK_API_KEY.
        timeout: Seconds to wait for a reply, or None to wait for ever.
        retries: How often to repeat a request that is safe to repeat.
    """

    _transport: Transport
    _collection_class = Collection

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float | None = 300,
        retries: int = 5,
    ) -> None:
        from spanseek_client._http import HttpTransport  # an embedded client needs no httpx

        self._transport = HttpTransport(url, _key(api_key), timeout, retries)
        self._cautions = Cautions()

    @classmethod
    def _over(cls, transport: Transport) -> Self:
        client = cls.__new__(cls)
        client._transport, client._cautions = transport, Cautions()
        return client

    def _silenced(self) -> Self:
        """For the command line and the console, which show warnings in their own way."""
        self._cautions = Cautions(aloud=False)
        return self

    def close(self) -> None:
        """Release the connections, or the data folder of an embedded engine."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_ClientFlows, Awaiting):
    """A `Client` for asyncio: the same arguments and methods, each one awaited."""

    _collection_class = AsyncCollection

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float | None = 300,
        retries: int = 5,
    ) -> None:
        from spanseek_client._http import AsyncHttpTransport

        self._transport = AsyncHttpTransport(url, _key(api_key), timeout, retries)
        self._cautions = Cautions()

    async def close(self) -> None:
        """Release the connections."""
        await self._transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
