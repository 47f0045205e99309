"""What all the methods of a collection stand on."""

import enum
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

from spanseek_client._cautions import Cautions
from spanseek_client._flows import Flow, ask
from spanseek_client.protocol.inputs.subspaces import Whole
from spanseek_client.protocol.limits import Limits
from spanseek_client.protocol.routes import Call, R, Route
from spanseek_client.protocol.values import FROM_PYTHON

Column = Iterable[Any]
"""One value for each subspace. docs/python.md lists what each kind of value may be."""
Wholes = Whole | Iterable[Whole]
"""What `spanseek.read`, `get` or `mean` gives, or several of those."""
Filter = Mapping[str, Any] | None


class SubspaceOptions(TypedDict, total=False):
    """How a matrix becomes a subspace."""

    rank: int | None
    center: bool
    tolerance: float | None
    transformed: bool


class Keep(enum.Enum):
    """The default of an argument for which None means to clear it."""

    KEEP = "keep"


def given(**fields: Any) -> dict[str, Any]:
    """Those that are not None. An older server refuses a field that it does not know, even null."""
    return {name: value for name, value in fields.items() if value is not None}


class Handle:
    """A collection's name, and the way to it."""

    def __init__(
        self,
        transport: Any,
        name: str,
        dim: int | None,
        limits: Callable[[], Flow[Limits]],
        cautions: Cautions,
    ) -> None:
        self._transport, self._cautions = transport, cautions
        self.name, self._dim, self._limits = name, dim, limits

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def _ask(self, route: Route[R], fields: Any = None) -> Flow[R]:
        request = route.request.parse(fields, context=FROM_PYTHON) if route.request else None
        return ask(Call(route, request, self.name))

    def _ask_and_heed(self, route: Route[R], fields: Any) -> Flow[R]:
        """For a route whose reply may have warnings."""
        reply = yield from self._ask(route, fields)
        if cautions := vars(reply)["warnings"]:
            self._cautions.hear(self.name, cautions)
        return reply
