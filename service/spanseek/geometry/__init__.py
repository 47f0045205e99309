"""Angles, distances, kernels and geodesics, real or complex. `__all__` is the public surface.

The public functions take bases with vectors in *columns*, as the API does. Inside the service a
basis has the shape (rank, dim), with orthonormal rows, so that each vector is contiguous.
"""

from spanseek.geometry.pairs import geodesic, principal_angles, principal_vectors
from spanseek.geometry.pairwise import pairwise_distances, pairwise_kernel

__all__ = [
    "geodesic",
    "pairwise_distances",
    "pairwise_kernel",
    "principal_angles",
    "principal_vectors",
]
