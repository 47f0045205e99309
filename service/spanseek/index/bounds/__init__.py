"""Lower bounds on distances: an index that stops by proof.

A *frame* W has d orthonormal directions that hold most of the stored subspaces. For an item U the
index keeps Z, an orthonormal basis of WᵀU. For a query Q let A = WᵀQ, and

    G = AᵀA − (ZᵀA)ᵀ(ZᵀA).

Projecting on W shortens every vector, so G ⪯ Qᵀ(I − UUᵀ)Q. The eigenvalues on the right are the
sin²θ, and a 1 for each rank that Q has beyond U's. So G bounds every metric from below, and a poor
frame costs time but never an answer.

There are two *levels*. The coarse one uses the first few directions, and is scanned whole. The fine
one uses them all, for the items that the coarse one leaves.
"""
