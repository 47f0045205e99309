"""The OpenAPI document, built from the route table and its models."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from spanseek.api import examples
from spanseek.api.errors import JSON
from spanseek.api.routes import all_paths, status_of
from spanseek_client import __version__
from spanseek_client.protocol import routes
from spanseek_client.protocol.replies import ErrorReply, Status
from spanseek_client.protocol.values import NAME_PATTERN

_INTRODUCTION = (
    "Store subspaces, and find those that span nearly the same space as a new one.\n\n"
    "Routes at the root act on the collection `default`, which the first `POST /subspaces` "
    "creates. Try the examples that create a collection and add items first; the rest use them."
)
_HEALTH = {"/healthz": "The process answers", "/readyz": "Collections are loaded"}
_PATH_PARAMETERS = {
    "name": ({"type": "string", "pattern": NAME_PATTERN}, examples.NAME),
    "id": ({"type": "string", "minLength": 1}, examples.ID),
}
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_DEFAULT, _NAMED = "The default collection", "Named collections"


def _content(model: type[BaseModel], example: Any = None) -> dict[str, Any]:
    media = {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}
    return {"content": {JSON: media if example is None else {**media, "example": example}}}


def _responses(status: int, model: type[BaseModel]) -> dict[str, Any]:
    return {
        str(status): {"description": model.__doc__, **_content(model)},
        "4XX": {"description": "The request was refused.", **_content(ErrorReply)},
        "5XX": {"description": "The server cannot do this now.", **_content(ErrorReply)},
    }


def _operation(path: str, route: routes.Route[Any]) -> dict[str, Any]:
    summary, example = examples.OPERATIONS[route.operation]
    at_root = path != route.path
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": schema, "example": value}
        for name, (schema, value) in _PATH_PARAMETERS.items()
        if f"{{{name}}}" in path
    ]
    operation = {
        "operationId": f"{route.operation}_default" if at_root else route.operation,
        "summary": summary,
        "tags": [_DEFAULT if at_root else _NAMED],
        "parameters": parameters,
        "responses": _responses(status_of(route), route.reply),
    }
    if route.downloads:
        file = {"description": "The file.", "content": {route.downloads: _BINARY}}
        operation["responses"] = {**_responses(200, route.reply), "200": file}
    if route.uploads:
        operation["requestBody"] = {"required": True, "content": {route.uploads: _BINARY}}
    if route.request and route.method == "GET":
        for name, schema in route.request.model_json_schema()["properties"].items():
            not_null = schema["anyOf"][0] if "anyOf" in schema else schema
            description = schema.get("description", "")
            parameters.append(
                {"name": name, "in": "query", "schema": not_null, "description": description}
            )
    elif route.request:
        operation["requestBody"] = {"required": True, **_content(route.request, example)}
    return operation


def document() -> dict[str, Any]:
    """The whole document."""
    order = list(examples.OPERATIONS)
    paths: dict[str, dict[str, Any]] = {}
    models: list[tuple[type[BaseModel], JsonSchemaMode]] = []
    for path, route in sorted(all_paths(), key=lambda pair: order.index(pair[1].operation)):
        paths.setdefault(path, {})[route.method.lower()] = _operation(path, route)
        models.append((route.reply, "serialization"))
        if route.request and route.method != "GET":
            models.append((route.request, "validation"))
    for path, summary in _HEALTH.items():
        operation = {"operationId": path[1:], "summary": summary, "tags": ["Health"]}
        paths[path] = {"get": {**operation, "responses": _responses(200, Status)}}
    models += [(ErrorReply, "serialization"), (Status, "serialization")]
    _, definitions = models_json_schema(models, ref_template="#/components/schemas/{model}")
    return {
        "openapi": "3.1.0",
        "info": {"title": "Spanseek", "version": __version__, "description": _INTRODUCTION},
        "servers": [{"url": "."}],  # relative to this document, whatever prefix a proxy adds
        "tags": [{"name": name} for name in (_DEFAULT, _NAMED, "Health")],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"key": []}],
    }
