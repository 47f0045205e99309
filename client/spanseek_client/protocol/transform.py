"""The linear map that a collection applies to everything that enters it."""

import functools
import hashlib
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import AnyMatrix
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.values import FieldName

_LARGEST = float(np.finfo(np.float32).max)


class TransformInfo(BaseModel):
    """A transform in brief. `GET /transform` gives its numbers."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    offset: bool
    """Whether it has one."""
    columns: int | None
    """Of its matrix, which is the length of the stored vectors. Null if it has no matrix."""
    sha256: str


class Transform(Request):
    """Maps each sample x to (x - offset) @ matrix, and each vector of a basis by the matrix."""

    offset: AnyMatrix | None = None
    """dim numbers."""
    matrix: AnyMatrix | None = None
    """dim x d."""

    @field_validator("offset", "matrix")
    @classmethod
    def _as_doubles(cls, array: NDArray[Any] | None) -> NDArray[Any] | None:
        if array is None:
            return None
        wide = np.result_type(array, np.float64)
        array = np.array(array, wide, order="C")  # a copy, which the caller cannot change
        if not (np.abs(array) <= _LARGEST).all():
            message = "expected finite values within float32's range of ±3.4e38"
            raise InvalidRequestError(message, code="not_finite")
        return array

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.offset is None and self.matrix is None:
            raise InvalidRequestError("expected an offset, a matrix or both")
        if self.offset is not None and self.offset.size in self.offset.shape:
            self.offset = self.offset.reshape(-1)  # a mean often comes as one row
        if self.matrix is not None and not self.matrix.any():
            raise InvalidRequestError("the matrix is all zeros", code="zero_matrix")
        return self

    def check_dim(self, dim: int) -> None:
        """Refuse a transform that is not for vectors of this length."""
        fault = None
        if self.offset is not None and self.offset.shape != (dim,):
            fault = f"offset: got shape {self.offset.shape}, expected ({dim},)"
        elif self.matrix is not None and self.matrix.shape[:-1] != (dim,):
            fault = f"matrix: got shape {self.matrix.shape}, expected ({dim}, d)"
        if fault:
            reason = f"dim is {dim}, the length of the vectors before the transform"
            raise InvalidRequestError(f"transform.{fault}, as {reason}", code="dim_mismatch")

    def for_field(self, field: FieldName) -> "Transform":
        """With the kind of numbers that a collection holds."""
        arrays = self.arrays()
        if field == "complex":
            return Transform(**{name: array.astype(complex) for name, array in arrays.items()})
        if any(array.dtype.kind == "c" for array in arrays.values()):
            raise InvalidRequestError('transform: complex numbers need the setting field="complex"')
        return self

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Those of the two that it has, by name."""
        both = {"offset": self.offset, "matrix": self.matrix}
        return {name: array for name, array in both.items() if array is not None}

    @functools.cached_property
    def info(self) -> TransformInfo:
        digest = hashlib.sha256()
        for name, array in self.arrays().items():
            digest.update(f"{name}{array.shape}".encode())
            digest.update(array.data)
        columns = None if self.matrix is None else self.matrix.shape[1]
        return TransformInfo(
            offset=self.offset is not None, columns=columns, sha256=digest.hexdigest()
        )

    @functools.cached_property
    def row_lengths(self) -> NDArray[np.float64]:
        """Of the matrix. They bound the rounding error in a product with it."""
        return np.ones(0) if self.matrix is None else np.linalg.norm(self.matrix, axis=1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transform) and self.info == other.info

    def __hash__(self) -> int:
        return hash(self.info.sha256)
