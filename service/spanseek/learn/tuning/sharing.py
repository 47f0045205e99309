"""Whether sets have equal samples because they share them, or because values recur.

Sets that were drawn from one pool share samples, and a new query will not. Token vectors and
quantised readings recur in independent sets, and will in a new query too. A sample in a pool has
one label, and is drawn about as often as the others; a value that recurs often does not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from spanseek.model.rows import Integers, Mask
from spanseek.regression.samples import content_keys

_TELLING_SHARE = 0.08  # of the values that are in several sets, if they cannot be a pool's
_MOST_COPIES = 5
_VALUES_IN_A_STRETCH = 32


def _tables(keys: Sequence[Integers], labels: Integers) -> Mask:
    """Which sets are all of their label's rows, and may hold copies, as after oversampling.

    Where every label's values occur many times, the values are few, and a new row will be one.
    """
    sizes, distinct = np.array([(len(each), len(np.unique(each))) for each in keys]).T
    are_few = (sizes > _MOST_COPIES * distinct).all()
    return np.asarray((np.bincount(labels)[labels] == 1) & (distinct > 2) & ~are_few)


def shared_marks(keys: Sequence[Integers], labels: Integers) -> list[Integers]:
    """For each set a number for each sample, from 0. Two are equal only if they are one sample."""
    sizes = [len(each) for each in keys]
    owners = np.repeat(np.arange(len(keys)), sizes)
    values = np.unique(np.concatenate(keys), return_inverse=True)[1]
    are_rows = _tables(keys, labels)[owners]  # each of which counts as a set
    owners = np.where(are_rows, len(keys) + np.arange(len(owners)), owners)
    labels = np.concatenate([labels, labels.repeat(sizes)])
    held, holders = np.divmod(np.unique(values * len(labels) + owners), len(labels))
    sets = np.bincount(held)  # that hold each value
    lowest, highest = np.full(len(sets), labels.max()), np.zeros(len(sets), np.int64)
    np.minimum.at(lowest, held, labels[holders])
    np.maximum.at(highest, held, labels[holders])
    usual = (np.bincount(lowest, sets) / np.bincount(lowest).clip(1))[lowest]
    recurs = (lowest != highest) | (sets > usual + 3 * np.sqrt(usual) + 1)
    if np.count_nonzero(recurs) > _TELLING_SHARE * np.count_nonzero(sets > 1):
        recurs[:] = True
    is_shared = ((sets > 1) & ~recurs)[values]
    marks = np.where(is_shared, values, len(sets) + np.arange(len(values)))
    return np.split(np.unique(marks, return_inverse=True)[1], np.cumsum(sizes[:-1]))


def stretch_keys(steps: NDArray[Any]) -> Integers:
    """Keys of a series' short stretches. Single steps recur by chance, but those seldom do."""
    keys = content_keys(steps)
    length = min(len(keys), max(2, -(-_VALUES_IN_A_STRETCH // steps.shape[1])))
    stretches = sliding_window_view(keys, length)
    stretches = stretches[np.ptp(stretches, axis=1) != 0] if np.ptp(keys) else stretches[:1]
    return content_keys(stretches >> 12)  # few enough bits for a double


def families(marks: Sequence[Integers]) -> Integers:
    """A number for each set. Sets that are linked through shared samples have the same."""
    count, every = len(marks), np.concatenate(marks)
    owners = np.repeat(np.arange(count), [len(each) for each in marks])
    size = count + int(every.max()) + 1
    links = coo_array((np.ones(len(every), bool), (owners, count + every)), shape=(size, size))
    found = connected_components(links, directed=False)[1][:count]
    return np.asarray(np.unique(found, return_inverse=True)[1])
