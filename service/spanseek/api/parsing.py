"""From a JSON body to a request model, in a process of its own where that would take long.

Parsing JSON and turning lists into an array are single C calls, which hold the GIL for seconds on
the largest bodies, whichever thread makes them. The model comes back as a pickle, which is read
from the pipe a frame at a time. This module is also that process's program, so it imports little.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any

from pydantic_core import from_json

from spanseek_client import InvalidRequestError, Limits, SpanseekError, UnavailableError
from spanseek_client.protocol.limits import enforce
from spanseek_client.protocol.requests import Nearest, Request

_MOST_IDLE = 2


def parse_body(model: type[Request], body: bytes, limits: Limits) -> Request:
    """Parse and validate a body in this thread."""
    try:
        fields = from_json(body)  # reads NaN and Infinity, so that the models can name them
    except ValueError as error:
        cause = f"is not valid JSON: {error}" if body else "is empty; expected a JSON object"
        raise InvalidRequestError(f"the body {cause}", code="invalid_json", status=400) from None
    batches = ("bases", "samples", "queries") if model is Nearest else ("items", "queries", "ids")
    for name in batches if isinstance(fields, dict) else ():
        if isinstance(fields.get(name), list):  # before the time to validate them is spent
            enforce(limits, "max_batch", len(fields[name]), f"the number of {name}")
    return model.parse(fields)


class _Parser:
    """One process. It ends when its input does, so it cannot outlive the server."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C lets the requests in flight finish
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, *question: Any) -> Request | SpanseekError:
        assert self._process.stdin
        assert self._process.stdout
        pickle.dump(question, self._process.stdin, pickle.HIGHEST_PROTOCOL)
        self._process.stdin.flush()
        answer: Request | SpanseekError = pickle.load(self._process.stdout)
        return answer

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


class Parsers:
    """Processes that parse bodies: one for each thread that needs one, and a few kept idle."""

    def __init__(self) -> None:
        self._idle: list[_Parser] = []

    def _take(self) -> _Parser:
        with suppress(IndexError):
            while not (parser := self._idle.pop()).alive:
                parser.close()
            return parser
        return _Parser()

    def parse(self, model: type[Request], body: bytes, limits: Limits) -> Request:
        parser = self._take()
        try:
            answer = parser.ask(model, body, limits)
        except (OSError, EOFError, pickle.UnpicklingError):
            parser.close()
            raise UnavailableError("the process that parses large bodies was stopped") from None
        if len(self._idle) < _MOST_IDLE:
            self._idle.append(parser)
        else:
            parser.close()
        if isinstance(answer, SpanseekError):
            raise answer
        return answer

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _answer(model: type[Request], body: bytes, limits: Limits) -> Request | SpanseekError:
    try:
        return parse_body(model, body, limits)
    except SpanseekError as error:
        return error


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):  # the server has gone
        while True:
            pickle.dump(
                _answer(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL
            )
            sys.stdout.buffer.flush()
