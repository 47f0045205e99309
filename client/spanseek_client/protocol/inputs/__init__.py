"""Where users' values become matrices, ids, labels, metadata, filters and columns of these.

A value is accepted where its meaning is plain, and is otherwise refused with an
InvalidRequestError. Each module begins with its rule. The server reads JSON by the same code.
"""
