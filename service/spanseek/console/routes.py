"""The console's own routes. For everything else the page calls the public API."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from spanseek.console import asking, dropping, overviews
from spanseek.console.kept import Asked, kept
from spanseek.console.models import Models, Unfinished
from spanseek.console.pictures import Wanted, pictures
from spanseek.console.processes import Readers
from spanseek.console.sample import add_sample
from spanseek.encoders.files import ModelFiles
from spanseek.engine.engine import Engine
from spanseek.model.meter import Meter
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import Request
from spanseek_client.protocol.routes import Call, Route


class _Encoders(Reply):
    encoders: list[dict[str, str]]


class _Unfinished(Reply):
    unfinished: str
    done: int
    share: float | None


def _encoders(readers: Readers, *_: Any) -> Reply:
    return _Encoders(
        encoders=[
            {"name": each.name, "medium": each.medium, "digest": each.digest}
            for each in readers.models.listed
        ]
    )


def _sample(engine: Engine, name: str, _: Request, meter: Meter) -> Reply:
    return add_sample(engine.client(meter), name).info()


def _route(method: str, action: str, request: type[Request] | None, **more: Any) -> Route[Any]:
    path = f"/console/{{name}}/{action}"
    return Route(f"console_{action}", method, path, request, Reply, lengthy=True, **more)


_FILES: dict[str, Any] = {"uploads": "application/octet-stream"}
_HANDLERS: dict[Route[Any], Callable[[Engine, str, Any, Meter], Reply]] = {
    _route("POST", "sample", Request, writes=True): _sample,
    _route("POST", "pictures", Wanted): pictures,
    _route("POST", "kept", Asked): kept,
    _route("POST", "table", overviews.TableWanted): overviews.table,
    _route("POST", "map", overviews.MapWanted): overviews.draw_map,
    _route("GET", "some", None): overviews.some,
}
_WITH_READERS: dict[Route[Any], Callable[[Readers, Engine, str, Any, Meter], Reply]] = {
    _route("POST", "add", None, writes=True, **_FILES): dropping.add,
    _route("POST", "plan", None, **_FILES): dropping.plan,
    _route("POST", "tune", None, **_FILES): dropping.tune,
    _route("POST", "read", None, **_FILES): asking.read,
    _route("POST", "test", None, **_FILES): asking.try_out,
    _route("POST", "sentence", asking.Sentence): asking.sentence,
    Route("console_encoders", "GET", "/console/encoders", None, Reply): _encoders,
}


class Console:
    """What the API needs in order to serve the console."""

    static = Path(__file__).parent / "static"
    routes = (*_HANDLERS, *_WITH_READERS)

    def __init__(self, engine: Engine, encoders: Sequence[ModelFiles] = ()) -> None:
        self._engine, self._readers = engine, Readers(Models(encoders))

    def run(self, call: Call[Any], meter: Meter) -> Reply:
        arguments = self._engine, call.name or "", call.request, meter
        if call.route in _HANDLERS:
            return _HANDLERS[call.route](*arguments)
        try:
            return _WITH_READERS[call.route](self._readers, *arguments)
        except Unfinished as stop:
            done, total = stop.count.done, stop.count.total
            return _Unfinished(unfinished=str(stop.count), done=done, share=total and done / total)
