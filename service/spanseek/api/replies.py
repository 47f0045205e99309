"""Replies, encoded and sent in pieces, so that none holds the GIL or the event loop for long."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pybase64 import b64encode
from pydantic import BaseModel
from pydantic_core import to_json
from starlette.types import Send

from spanseek.api.bodies import SILENCE
from spanseek_client import InvalidRequestError

_PIECE = 1 << 18  # bytes
_MODELS_AT_ONCE = 32  # hits or items, each with up to 64 KiB of metadata
_NUMBERS_AT_ONCE = 3 << 13  # a multiple of 3, so that pieces of base64 join without padding


def _is_bulky(value: Any) -> bool:
    if type(value) is list:
        if not value or not isinstance(value[0], BaseModel):
            return False
        return len(value) > _MODELS_AT_ONCE or hasattr(value[0], "hits")
    if type(value) is dict:
        return isinstance(next(iter(value.values()), None), np.ndarray)
    return isinstance(value, np.ndarray) and value.size > 0


def _enclosed(brackets: bytes, members: Iterable[Iterable[bytes]]) -> Iterator[bytes]:
    yield brackets[:1]
    for position, member in enumerate(members):
        if position:
            yield b","
        yield from member
    yield brackets[1:]


def _in_base64(array: NDArray[Any]) -> Iterator[bytes]:
    fields = to_json({"dtype": array.dtype.name, "shape": array.shape})[1:-1]
    yield b'{%b,"data":"' % fields
    flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel()
    for start in range(0, len(flat), _NUMBERS_AT_ONCE):
        yield b64encode(flat[start : start + _NUMBERS_AT_ONCE].data)
    yield b'"}'


def _named(name: str, value: Iterable[bytes]) -> Iterable[bytes]:
    return chain([to_json(name) + b":"], value)


def _bulky(value: Any, encoding: str | None) -> Iterator[bytes]:
    """A real array is nested lists unless the reply says otherwise. Named ones are in base64."""
    if isinstance(value, dict):
        return _enclosed(b"{}", (_named(name, _in_base64(each)) for name, each in value.items()))
    if isinstance(value, np.ndarray) and (encoding == "base64" or value.dtype.kind == "c"):
        return _in_base64(value)
    if isinstance(value, list) and hasattr(value[0], "hits"):
        return _enclosed(b"[]", map(_model, value))
    listed = isinstance(value, list)
    step = _MODELS_AT_ONCE if listed else max(1, _NUMBERS_AT_ONCE // value[0].size)
    runs = (value[start : start + step] for start in range(0, len(value), step))
    lists = runs if listed else (run.tolist() for run in runs)
    return _enclosed(b"[]", ([to_json(each, inf_nan_mode="null")[1:-1]] for each in lists))


def _fields(model: BaseModel) -> Iterator[Iterable[bytes]]:
    for name, value in vars(model).items():
        if _is_bulky(value):
            yield _named(name, _bulky(value, vars(model).get("encoding")))
        elif text := model.__pydantic_serializer__.to_json(model, include={name})[1:-1]:
            yield [text]  # which is empty for a field that is left out


def _model(model: BaseModel) -> Iterable[bytes]:
    if not any(map(_is_bulky, vars(model).values())):
        return [model.__pydantic_serializer__.to_json(model)]
    return _enclosed(b"{}", _fields(model))


def encode(reply: BaseModel, checkpoint: Callable[[], None]) -> list[bytes]:
    """The JSON that pydantic would write in one call, in pieces."""
    pieces, waiting, size = [], [], 0
    for part in _model(reply):
        waiting.append(part)
        if (size := size + len(part)) >= _PIECE:
            checkpoint()
            pieces.append(b"".join(waiting))
            waiting, size = [], 0
    return [*pieces, b"".join(waiting)] if waiting else pieces


async def send_piece(send: Send, piece: bytes) -> None:
    """Send some of a body that goes on, as fast as the client takes it."""
    for start in range(0, len(piece), _PIECE):
        message = {"type": "http.response.body", "body": piece[start : start + _PIECE]}
        try:
            async with asyncio.timeout(SILENCE):
                await send({**message, "more_body": True})
        except TimeoutError:
            text = f"the client read nothing for {SILENCE} seconds"
            raise InvalidRequestError(text, code="timeout", status=408) from None
        await asyncio.sleep(0)  # `send` does not yield to the loop while the client keeps up


async def send_json(send: Send, status: int, pieces: list[bytes]) -> None:
    """Send a whole reply."""
    length = b"%d" % sum(map(len, pieces))
    headers = [(b"content-length", length), (b"content-type", b"application/json")]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    if len(pieces) == 1 and len(pieces[0]) <= _PIECE:
        await send({"type": "http.response.body", "body": pieces[0]})
        return
    for piece in pieces:
        await send_piece(send, piece)
    await send({"type": "http.response.body"})
