"""Write an SDK method once, and run it blocking or awaited.

A method is a generator, a *flow*: it yields the calls that it needs and is sent their replies. The
object that it is looked up on decides how the calls are carried out.
"""

import functools
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, overload

from spanseek_client._routes import Call, R

P = ParamSpec("P")
T = TypeVar("T")

Flow = Generator[Call[Any], Any, T]


class Transport(Protocol):
    """Carries calls to an engine: over HTTP, or in this process."""

    def send(self, call: Call[R]) -> R: ...

    def close(self) -> None: ...


class AsyncTransport(Protocol):
    """Carries calls to an engine without blocking the event loop."""

    async def send(self, call: Call[R]) -> R: ...

    async def close(self) -> None: ...


def ask(call: Call[R]) -> Flow[R]:
    """Make one call from within a flow: `reply = yield from ask(call)`."""
    reply: R = yield call
    return reply


class Blocking:
    """Runs flows in the calling thread."""

    _transport: Transport

    def _run(self, flow: Flow[T]) -> T:
        try:
            call = next(flow)
            while True:
                try:
                    reply = self._transport.send(call)
                except BaseException as error:  # the flow may have something to add or to tidy
                    call = flow.throw(error)
                else:
                    call = flow.send(reply)
        except StopIteration as end:
            result: T = end.value
            return result


class Awaiting:
    """Runs flows as coroutines."""

    _transport: AsyncTransport

    async def _run(self, flow: Flow[T]) -> T:
        try:
            call = next(flow)
            while True:
                try:
                    reply = await self._transport.send(call)
                except BaseException as error:
                    call = flow.throw(error)
                else:
                    call = flow.send(reply)
        except StopIteration as end:
            result: T = end.value
            return result


class FlowMethod:
    """Turns a flow into a plain method on a Blocking object and a coroutine on an Awaiting one."""

    def __init__(self, flow: Callable[..., Flow[Any]]) -> None:
        @functools.wraps(flow)
        def blocking(owner: Blocking, *arguments: Any, **options: Any) -> Any:
            return owner._run(flow(owner, *arguments, **options))

        @functools.wraps(flow)
        async def awaiting(owner: Awaiting, *arguments: Any, **options: Any) -> Any:
            return await owner._run(flow(owner, *arguments, **options))

        self._blocking, self._awaiting = blocking, awaiting
        self.__doc__ = flow.__doc__

    def _bind(self, owner: Any, kind: type) -> Any:
        method = self._awaiting if issubclass(kind, Awaiting) else self._blocking
        return method.__get__(owner, kind)


class operation(FlowMethod, Generic[P, T]):  # noqa: N801 (a decorator)
    """A FlowMethod whose signature type checkers see in both of its forms."""

    def __init__(self, flow: Callable[Concatenate[Any, P], Flow[T]]) -> None:
        super().__init__(flow)

    @overload
    def __get__(self, owner: Blocking, kind: type) -> Callable[P, T]: ...

    @overload
    def __get__(self, owner: Awaiting, kind: type) -> Callable[P, Coroutine[Any, Any, T]]: ...

    def __get__(self, owner: Any, kind: type) -> Any:
        return self._bind(owner, kind)
