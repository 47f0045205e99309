"""The base of every request body."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.wording import invalid, unknown


class Request(BaseModel):
    """A request body. Nothing is coerced, and unknown fields are errors."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Names that are no fields because what they stand for cannot change."""

    @classmethod
    def parse(
        cls, fields: Any, *, within: str = "", strict: bool = True, context: str | None = None
    ) -> Self:
        """Validate `fields`, or raise an InvalidRequestError whose places start at `within`."""
        try:
            request: Self = cls.__pydantic_validator__.validate_python(
                fields, strict=strict, context=context
            )
        except ValidationError as error:
            raise invalid(error, within) from None
        return request

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            known = cls.__pydantic_fields__
            for name in fields:
                if name not in known:
                    fixed = name in cls._fixed and f"{name} holds for a collection's whole life"
                    message = fixed or unknown("field", name, known)
                    raise InvalidRequestError(message, code="unknown_field")
        return fields

    def _require_one_of(self, *names: str) -> None:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            raise InvalidRequestError(
                f"expected exactly one of {', '.join(names)}; got {' and '.join(given) or 'none'}"
            )
