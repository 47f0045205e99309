"""The options that choose items and compare them, shared by the commands that ask about items."""

import json
from typing import Annotated, Any

import typer

from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import Metric

Ids = Annotated[
    list[str] | None, typer.Argument(help="The items. Default: those that --filter passes, or all.")
]
Filter = Annotated[str | None, typer.Option(help='As JSON, such as {"label": "cup"}.')]
SearchMetric = Annotated[Metric | None, typer.Option(help="Default: the collection's.")]


def parse_filter(text: str | None, option: str = "--filter") -> Any:
    try:
        return json.loads(text) if text else None
    except ValueError as error:
        raise InvalidRequestError(f"{option} is not valid JSON: {error}") from None


def chosen(ids: list[str] | None, filter: str | None) -> dict[str, Any]:
    """The SDK's arguments for these options."""
    return {"ids": ids or None, "filter": parse_filter(filter)}
