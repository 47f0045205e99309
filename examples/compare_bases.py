"""Compare ready bases: which of 30 clients have data of the same kind?

Each client shares only the three leading directions of its images, as in federated learning.
"""

import tempfile

import numpy as np
from sklearn.datasets import load_digits

import spanseek

images, digits = load_digits(return_X_y=True)
shards = {
    f"digit {digit}, client {number}": rows
    for digit in (0, 4, 7)
    for number, rows in enumerate(np.array_split(images[digits == digit], 10))
}
bases = [np.linalg.svd(rows.T, full_matrices=False)[0][:, :3] for rows in shards.values()]

with tempfile.TemporaryDirectory() as folder, spanseek.open(folder) as db:
    clients = db.create_collection("clients", dim=64)
    clients.add(bases=bases, ids=shards.keys())

    table = clients.distances()
    print(f"{len(table.ids)} clients, at most {table.distances.max():.2f} apart")

    found = clients.cluster(n_clusters=3, store_as="cluster")
    for number, central in enumerate(found.central):
        mean = clients.mean(filter={"metadata.cluster": number})
        print(f"{mean.count} about {central}, which share {mean.shares[0]:.0%} of one direction")
