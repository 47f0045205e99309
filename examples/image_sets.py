"""Recognise a handwritten digit from a handful of images of it."""

import tempfile

import numpy as np
from sklearn.datasets import load_digits

import spanseek

images, digits = load_digits(return_X_y=True)  # each image is a row of 64 pixels
sets = [
    (rows, digit) for digit in range(10) for rows in np.array_split(images[digits == digit], 20)
]
known, new = sets[::2], sets[1::2]

with tempfile.TemporaryDirectory() as folder, spanseek.open(folder) as db:
    collection = db.create_collection("digits", dim=64, rank=4)
    collection.add(samples=[rows for rows, _ in known], labels=[digit for _, digit in known])
    votes = collection.classify_batch(samples=[rows for rows, _ in new], neighbors=3)

accuracy = np.mean([vote.label == digit for vote, (_, digit) in zip(votes, new, strict=True)])
print(f"accuracy: {accuracy:.2f}")
