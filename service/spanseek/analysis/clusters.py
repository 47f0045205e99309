"""Agglomerative clusters: of all the items, or of a sample that the others then join."""

from typing import NamedTuple

import faiss
import numpy as np

from spanseek.analysis.groups import checking_work
from spanseek.analysis.items import Items, table_work
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.tables import block_places, distance_table, paired_surrogates
from spanseek.geometry.votes import SAME
from spanseek.index.codes.guard import one_thread
from spanseek.index.codes.spaces import Space
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.native.pool import spread
from spanseek.search.planner import codes_predict
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.analysis import Cluster

MOST_EXACT = 5000  # their table takes 200 MB
_FEWEST_SAMPLED = 1000
_TABLE_SHARE, _JOINING_SHARE = 0.6, 0.8  # of the work that is left
_PER_LINKED_PAIR = 4000
_PER_CODE_BYTE = 0.6  # with all the sample's codes in the cache
_CODES_AT_ONCE, _DISTANCES_AT_ONCE = 1024, 1 << 20


class Clusters(NamedTuple):
    numbers: Integers
    """Each item's cluster."""
    central: Integers
    """Each cluster's most central item."""
    exact: bool


def _work(items: Items) -> float:
    counts = items.counts
    linking = _PER_LINKED_PAIR * len(items) ** 2 / 2
    return table_work(items.measure, items.dim, counts, counts) + linking


def _sample_size(items: Items, request: Cluster, meter: Meter) -> int:
    """As many of the first items as the work allows, and enough to hold the clusters."""
    size = min(len(items), MOST_EXACT)
    if size == len(items) and _work(items) <= meter.work_left:
        return size
    if request.n_clusters and request.n_clusters > MOST_EXACT // 2:
        raise InvalidRequestError(
            f"n_clusters: {len(items):,} items are clustered through a sample, which allows at "
            f"most {MOST_EXACT // 2:,} clusters; choose fewer items, or give max_distance"
        )
    affordable = size * (_TABLE_SHARE * meter.work_left / _work(items.at(slice(size)))) ** 0.5
    return min(size, max(int(affordable), _FEWEST_SAMPLED, 2 * (request.n_clusters or 0)))


def _linked(table: Doubles, request: Cluster) -> Integers:
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import
    from scipy.spatial.distance import squareform

    if len(table) == 1:
        return np.zeros(1, np.int64)
    method = request.linkage or ("ward" if request.n_clusters else "average")
    merges = linkage(squareform(table, checks=False), method)
    height = max(request.max_distance or 0, SAME)
    if request.n_clusters:  # by the order of the merges, as their heights may tie
        merges[:, 2], height = np.arange(1, len(table)), len(table) - request.n_clusters
    return np.asarray(fcluster(merges, height, "distance") - 1, np.int64)


def _clustered(items: Items, request: Cluster, meter: Meter) -> tuple[Integers, Integers]:
    """Each item's cluster, and its place in that by centrality, where 0 is the most central."""
    meter.charge(_work(items))
    table = distance_table(items.fetched(), items, items.measure, meter.report)
    numbers, centrality = _linked(table, request), np.empty(len(items), np.int64)
    order = np.argsort(numbers, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        sums = [table[member, members].sum() for member in members]
        centrality[members[np.argsort(sums, kind="stable")]] = np.arange(len(members))
    return numbers, centrality


def _nearest_by_codes(others: Items, sample: Items, space: Space, meter: Meter) -> Integers:
    def signs(items: Items) -> np.ndarray:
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


def _distances(others: Items, sample: Items, nearest: Integers, meter: Meter) -> Doubles:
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


def _nearest(
    others: Items, sample: Items, centrality: Integers, space: Space, meter: Meter
) -> Integers:
    """For each of the others, the place of its nearest in the sample."""
    ranks = np.concatenate([others.ranks, sample.ranks])
    if codes_predict(others.measure, int(ranks.min()), int(ranks.max())):
        return _nearest_by_codes(others, sample, space, meter)
    return _nearest_by_table(others, sample, centrality, meter)


def _largest_first(numbers: Integers, central: Integers, exact: bool) -> Clusters:
    _, firsts, sizes = np.unique(numbers, return_index=True, return_counts=True)
    order = np.lexsort((firsts, -sizes))
    return Clusters(np.argsort(order)[numbers], central[order], exact)


def cluster(items: Items, request: Cluster, space: Space, meter: Meter) -> Clusters:
    """Under `max_distance`, the items that are too far from the sample are clustered afresh."""
    if (request.n_clusters or 0) > len(items):
        raise InvalidRequestError(
            f"n_clusters: expected at most the number of items, {len(items)}, got "
            f"{request.n_clusters}"
        )
    numbers, central = np.empty(len(items), np.int64), np.empty(0, np.int64)
    waiting, exact = np.random.default_rng(0).permutation(len(items)), True
    while len(waiting):
        size = _sample_size(items.at(waiting), request, meter)
        chosen, waiting = np.sort(waiting[:size]), waiting[size:]
        sample, others = items.at(chosen), items.at(waiting)
        own, centrality = _clustered(sample, request, meter)
        numbers[chosen] = len(central) + own
        most_central = np.flatnonzero(centrality == 0)
        central = np.concatenate([central, chosen[most_central[own[most_central].argsort()]]])
        if len(waiting):
            nearest, exact = _nearest(others, sample, centrality, space, meter), False
            numbers[waiting] = numbers[chosen[nearest]]
            if request.max_distance is None:
                break
            far = _distances(others, sample, nearest, meter) > request.max_distance
            waiting = waiting[far]
    return _largest_first(numbers, central, exact)
