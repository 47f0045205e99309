"""Write an SDK method once, and run it blocking or awaited.

A method is a generator, a *flow*: it yields the calls that it needs and is sent their replies. The
object that it is looked up on decides how the calls are carried out.
"""

import functools
import threading
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, overload

from spanseek_client._errors import SpanseekError
from spanseek_client.protocol.routes import Call, R, Turn

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Series:
    """Calls to make one after another, stopping at the first failure."""

    calls: Iterable[Call[Any]]
    receive: Callable[[Any], object]


@dataclass(frozen=True)
class Watched:
    """A long call, beside which a second one is made again and again to see how far it has come."""

    call: Call[Any]
    poll: Call[Any]
    receive: Callable[[Any], object]


Step = Call[Any] | Series | Watched
Flow = Generator[Step, Any, T]

_POLL_SECONDS = 0.25


class Transport(Protocol):
    """Carries calls to an engine: over HTTP, or in this process."""

    def prepare(self, call: Call[R]) -> Callable[[Turn], R]:
        """Encode a call now, and return what sends it."""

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

    def _watch(self, step: Watched) -> Any:
        """The long call stays in this thread, where Ctrl-C ends it."""
        ended = threading.Event()

        def poll() -> None:
            while not ended.wait(_POLL_SECONDS):
                with suppress(SpanseekError):  # the long call reports what is wrong
                    reply = self._carry_out(step.poll)
                    if not ended.is_set():
                        step.receive(reply)

        threading.Thread(target=poll, name="spanseek-progress", daemon=True).start()
        try:
            return self._carry_out(step.call)
        finally:
            ended.set()

    def _carry_out(self, step: Step) -> Any:
        if isinstance(step, Call):
            return self._transport.prepare(step)(None)
        if isinstance(step, Watched):
            return self._watch(step)
        # While one call is carried out, the next travels and the one after is encoded. Each takes
        # effect only once the one before it has succeeded.
        under_way = deque[Future[Any]]()
        with ThreadPoolExecutor(2) as senders:
            for send in map(self._transport.prepare, step.calls):
                if len(under_way) == 2:
                    step.receive(under_way.popleft().result())
                under_way.append(senders.submit(send, under_way[-1] if under_way else None))
            for call in under_way:
                step.receive(call.result())
        return None

    def _run(self, flow: Flow[T]) -> T:
        try:
            call = next(flow)
            while True:
                try:
                    reply = self._carry_out(call)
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

    async def _watch(self, step: Watched) -> Any:
        import asyncio  # a blocking client need not wait for this import

        async def poll() -> None:
            while True:
                await asyncio.sleep(_POLL_SECONDS)
                with suppress(SpanseekError):
                    step.receive(await self._transport.send(step.poll))

        polling = asyncio.create_task(poll())
        try:
            return await self._transport.send(step.call)
        finally:
            polling.cancel()

    async def _carry_out(self, step: Step) -> Any:
        if isinstance(step, Call):
            return await self._transport.send(step)
        if isinstance(step, Watched):
            return await self._watch(step)
        for call in step.calls:
            step.receive(await self._transport.send(call))
        return None

    async def _run(self, flow: Flow[T]) -> T:
        try:
            call = next(flow)
            while True:
                try:
                    reply = await self._carry_out(call)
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
