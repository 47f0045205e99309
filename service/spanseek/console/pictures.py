"""What the console draws: vectors as thumbnails, and a collection as a map."""

import base64
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from threadpoolctl import threadpool_limits

from spanseek.geometry.lapack import Doubles
from spanseek_client.protocol.requests import CreateCollection

_THUMBNAIL = (96, 96)
_FEWEST_FOR_TSNE = 30


def picture_shape(settings: CreateCollection) -> tuple[int, ...] | None:
    """The array shape of one image, if the collection's vectors are images. A matrix mixes them."""
    preparation = settings.preparation
    is_mixed = settings.transform is not None and settings.transform.matrix is not None
    if preparation is None or preparation.size is None or is_mixed:
        return None
    shape = (*preparation.size[::-1], *[3] * bool(preparation.colour))
    return shape if np.prod(shape) == settings.dim else None


def thumbnail(vector: Doubles, shape: tuple[int, ...]) -> str:
    """A vector, stretched to the full range of brightness, as a data URL."""
    levels = 255 * (vector - vector.min()) / (np.ptp(vector) or 1)
    image, packed = Image.fromarray(levels.astype(np.uint8).reshape(shape)), io.BytesIO()
    image.thumbnail(_THUMBNAIL)
    image.save(packed, "PNG")
    return "data:image/png;base64," + base64.b64encode(packed.getvalue()).decode()


def bright_side_up(vectors: Doubles) -> Doubles:
    """A direction has two signs; the one with a positive sum looks like the images."""
    return np.asarray(vectors * (1 if vectors.sum() >= 0 else -1))


def nearest_pair(first: Doubles, second: Doubles) -> Doubles:
    """The principal vectors at the smallest angle between two bases, as two rows."""
    left, _, right = np.linalg.svd(first @ second.T)
    return bright_side_up(np.array([left[:, 0] @ first, right[0] @ second]))


def plane(distances: Doubles) -> NDArray[Any]:
    """Points in the unit square whose neighbourhoods follow a matrix of distances."""
    centred = distances**2 - (distances**2).mean(axis=0)
    spreads, axes = np.linalg.eigh(-(centred - centred.mean(axis=1, keepdims=True)))
    points = np.zeros((len(distances), 2))
    points[:, : len(distances)] = (axes * np.sqrt(np.maximum(spreads, 0)))[:, ::-1][:, :2]
    if len(distances) >= _FEWEST_FOR_TSNE and points.any():
        from sklearn.manifold import TSNE

        start = 1e-4 * points / points.std()
        perplexity = min(30, len(distances) // 4)
        tsne = TSNE(metric="precomputed", init=start, perplexity=perplexity, max_iter=500)
        with threadpool_limits(1, user_api="openmp"):  # or a map would take every core
            points = tsne.fit_transform(distances)
    return np.asarray(
        0.5 + (points - (points.max(0) + points.min(0)) / 2) / (np.ptp(points, 0) + 1e-9)
    )
