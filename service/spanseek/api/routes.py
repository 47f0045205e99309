"""One endpoint for each route of the shared table.

Endpoints take the raw bytes, because FastAPI would parse and encode JSON on the event loop, where
one large array stalls every client. Here parsing, the engine and encoding share one worker thread.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Executor
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic_core import from_json
from starlette.convertors import PathConvertor, register_url_convertor

from spanseek.api.errors import JSON
from spanseek.engine.engine import Engine
from spanseek_client import InvalidRequestError
from spanseek_client import _routes as routes
from spanseek_client._routes import Call, Route
from spanseek_client._values import as_id, as_name


class _AnyText(PathConvertor):
    regex = r"(?s:.+)"  # an id may hold slashes and line breaks


register_url_convertor("text", _AnyText())


def all_paths() -> Iterator[tuple[str, Route[Any]]]:
    """Each path that the server answers, with its route. The most used come first."""
    for route in routes.ITEM_ROUTES:
        yield route.path, route
        yield route.path.removeprefix(routes.COLLECTION), route
    for route in routes.SERVICE_ROUTES:
        yield route.path, route


def status_of(route: Route[Any]) -> int:
    """The status of a route's successful reply."""
    return 201 if route is routes.CREATE_COLLECTION else 200


def _json(body: bytes) -> Any:
    try:
        return from_json(body)  # reads NaN and Infinity, so that the models can name them
    except ValueError as error:
        cause = f"is not valid JSON: {error}" if body else "is empty; expected a JSON object"
        raise InvalidRequestError(f"the body {cause}", code="invalid_json", status=400) from None


def _call(route: Route[Any], request: Request, body: bytes) -> Call[Any]:
    parsed = None
    if route.request and route.method == "GET":
        parsed = route.request.parse(dict(request.query_params), strict=False)
    elif request.scope["query_string"]:
        raise InvalidRequestError(
            f"{route.method} {route.path} takes no query parameters", code="unknown_field"
        )
    elif route.request:
        parsed = route.request.parse(_json(body))
    name, id = request.path_params.get("name"), request.path_params.get("id")
    return Call(route, parsed, name and as_name(name), id and as_id(id))


def _endpoint(
    route: Route[Any], engine: Engine, workers: Executor
) -> Callable[[Request], Awaitable[Response]]:
    def answer(request: Request, body: bytes) -> bytes:
        reply = engine.send(_call(route, request, body))
        content: bytes = reply.__pydantic_serializer__.to_json(reply)
        return content

    async def endpoint(request: Request) -> Response:
        body = await request.body()
        content = await asyncio.get_running_loop().run_in_executor(workers, answer, request, body)
        return Response(content, status_of(route), media_type=JSON)

    return endpoint


def add_routes(app: FastAPI, engine: Engine, workers: Executor) -> None:
    """Serve the engine's routes."""
    for path, route in all_paths():
        endpoint = _endpoint(route, engine, workers)
        app.add_route(path.replace("{id}", "{id:text}"), endpoint, [route.method])
