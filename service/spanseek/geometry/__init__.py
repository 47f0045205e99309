"""Bases, principal angles and distances.

Inside the service a basis is an array of shape (rank, dim) with orthonormal *rows*, so that each
vector is contiguous. Users give and get bases with vectors in columns.
"""
