"""Bases, principal angles, distances and kernels. `__all__` is the public surface.

The public functions take bases with vectors in *columns*, as the API does. Inside the service a
basis has the shape (rank, dim), with orthonormal rows, so that each vector is contiguous.
"""

from spanseek.geometry.pairwise import pairwise_distances, pairwise_kernel, principal_angles

__all__ = ["pairwise_distances", "pairwise_kernel", "principal_angles"]
