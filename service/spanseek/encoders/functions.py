"""A user's own function from a batch to vectors."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from spanseek.encoders.encoder import Batch, Embedded, Encoder, failed, refused
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.matrices import read_matrix

PREFIX = "function "
"""No model's name has a space, and a folder's is absolute."""

_AT_ONCE = 32


def name_of(function: Callable[..., Any]) -> str:
    """Without its module, which is another when a script is imported."""
    while isinstance(function, functools.partial):
        function = function.func
    return PREFIX + str(getattr(function, "__name__", type(function).__name__))[:200]


def _embed(function: Callable[[list[Any]], Any], batch: Batch) -> Embedded:
    name, inputs = name_of(function), list(batch.inputs)
    if batch.side:
        inputs = [each.resize((batch.side,) * 2, Image.Resampling.LANCZOS) for each in inputs]
    try:
        result = function(inputs)
    except Exception as error:
        raise failed(name, error) from error
    try:
        vectors = read_matrix(result)
    except InvalidRequestError as error:
        raise refused(f"the {name} must give a matrix of numbers: {error}") from None
    if vectors.ndim != 2 or len(vectors) != len(batch.inputs):
        raise refused(
            f"the {name} must give one vector for each of {len(batch.inputs):,} {batch.medium}, "
            f"but gave the shape {vectors.shape}"
        )
    return Embedded.whole(np.array(vectors, np.float32))


def from_function(function: Callable[[list[Any]], Any]) -> Encoder:
    return Encoder(name_of(function), functools.partial(_embed, function), _AT_ONCE)
