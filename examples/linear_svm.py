"""Train a linear SVM on random features of image sets, with no server."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from spanseek.learn import SubspaceBasis, SubspaceFeatures

images, digits = load_digits(return_X_y=True)
sets = [rows for digit in range(10) for rows in np.array_split(images[digits == digit], 20)]
labels = np.repeat(np.arange(10), 20)

model = make_pipeline(SubspaceBasis(4), SubspaceFeatures("periodic", random_state=0), LinearSVC())
print(f"accuracy: {cross_val_score(model, sets, labels).mean():.2f}")
