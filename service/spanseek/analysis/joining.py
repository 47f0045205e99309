"""For the items outside a clustered sample, the nearest inside it."""

import numpy as np

from spanseek.analysis.groups import checking_work
from spanseek.analysis.items import Items, table_work
from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.tables import block_places, distance_table, paired_surrogates
from spanseek.index.codes.guard import faiss, one_thread
from spanseek.index.codes.spaces import Space
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.native.pool import spread
from spanseek.search.plan import codes_predict

_JOINING_SHARE = 0.8  # of the work that is left
_PER_CODE_BYTE = 0.6  # with all the sample's codes in the cache
_CODES_AT_ONCE, _DISTANCES_AT_ONCE = 1024, 1 << 20


def _nearest_by_codes(others: Items, sample: Items, space: Space, meter: Meter) -> Integers:
    def signs(items: Items) -> Bytes:
        return space.signs(items.reader.codes(items.rows)).view(np.uint8)

    known = signs(sample)
    meter.charge(_PER_CODE_BYTE * len(others) * known.size)

    def nearest(part: slice) -> Integers:
        meter.report(part.start, len(others))
        with one_thread():
            return np.asarray(faiss.knn_hamming(signs(others.at(part)), known, 1)[1][:, 0])

    return np.concatenate(spread(nearest, len(others), _CODES_AT_ONCE, uses_blas=False))


def _nearest_by_table(others: Items, sample: Items, centrality: Integers, meter: Meter) -> Integers:
    """Among as many of each cluster's most central members as the work allows."""
    measure = others.measure
    whole = table_work(measure, others.dim, others.counts, sample.counts)
    affordable = int(len(sample) * _JOINING_SHARE * meter.work_left / whole)
    count = max(affordable, int(np.count_nonzero(centrality == 0)))
    places = np.argsort(centrality, kind="stable")[:count]
    known = sample.at(places).fetched()
    meter.charge(table_work(measure, others.dim, others.counts, known.counts))

    def nearest(part: slice) -> Integers:
        meter.report(part.start, len(others))
        return np.asarray(places[distance_table(others.at(part), known, measure).argmin(axis=1)])

    return np.concatenate(spread(nearest, len(others), _DISTANCES_AT_ONCE // len(known)))


def distances_to_nearest(others: Items, sample: Items, nearest: Integers, meter: Meter) -> Doubles:
    """From each of the others to its nearest in the sample."""
    distances, measure = np.empty(len(others)), others.measure
    for run in block_places(others):
        some = others.at(run)
        for rank in np.unique(ranks := sample.ranks[nearest[run]]).tolist():
            places = np.flatnonzero(ranks == rank)
            meter.charge(len(places) * checking_work(others.dim, int(some.ranks[0]), rank))
            ours, theirs = some.block(places), sample.block(nearest[run[places]])
            distances[run[places]] = measure.distances(paired_surrogates(ours, theirs, measure))
    return distances


def nearest_in_sample(
    others: Items, sample: Items, centrality: Integers, space: Space, meter: Meter
) -> Integers:
    """For each of the others, the place of its nearest in the sample."""
    ranks = np.concatenate([others.ranks, sample.ranks])
    if codes_predict(others.measure, int(ranks.min()), int(ranks.max())):
        return _nearest_by_codes(others, sample, space, meter)
    return _nearest_by_table(others, sample, centrality, meter)
