"""Agglomerative clusters: of all the items, or of a sample that the others then join."""

from typing import NamedTuple

import numpy as np

from spanseek.analysis.duplicates import duplicate_groups
from spanseek.analysis.items import Items, fetching_work, table_work
from spanseek.analysis.joining import distances_to_nearest, nearest_in_sample
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.tables import distance_table
from spanseek.geometry.votes import SAME
from spanseek.index.codes.spaces import Space
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.search import Selection
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.analysis import Cluster

MOST_EXACT = 5000  # their table takes 200 MB
_FEWEST_SAMPLED, _PROBES = 1000, 200
_TABLE_SHARE = 0.6  # of the work that is left
_PER_LINKED_PAIR = 4000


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


def _by_samples(items: Items, request: Cluster, space: Space, meter: Meter) -> Clusters:
    """Under `max_distance`, the items that are too far from a sample are clustered afresh."""
    numbers, central = np.empty(len(items), np.int64), np.empty(0, np.int64)
    waiting, exact = np.random.default_rng(0).permutation(len(items)), True
    while count := len(waiting):
        before, size = meter.work, _sample_size(items.at(waiting), request, meter)
        chosen, waiting = np.sort(waiting[:size]), waiting[size:]
        sample, others = items.at(chosen), items.at(waiting)
        own, centrality = _clustered(sample, request, meter)
        numbers[chosen] = len(central) + own
        most_central = np.flatnonzero(centrality == 0)
        central = np.concatenate([central, chosen[most_central[own[most_central].argsort()]]])
        if len(waiting):
            nearest, exact = nearest_in_sample(others, sample, centrality, space, meter), False
            numbers[waiting] = numbers[chosen[nearest]]
            if request.max_distance is None:
                break
            waiting = waiting[
                distances_to_nearest(others, sample, nearest, meter) > request.max_distance
            ]
            meter.foresee((meter.work - before) * len(waiting) / (count - len(waiting)) / 2)
    return Clusters(numbers, central, exact)


def _mostly_alone(items: Items, max_distance: float, meter: Meter) -> bool:
    """Whether most items would find nothing within the distance in a sample."""
    shuffled = items.at(np.random.default_rng(1).permutation(len(items)))
    probes = shuffled.at(slice(min(_PROBES, len(items) // 2)))
    sample = shuffled.at(slice(len(probes), len(probes) + MOST_EXACT))
    meter.charge(table_work(items.measure, items.dim, probes.counts, sample.counts))
    table = distance_table(probes.fetched(), sample.fetched(), items.measure, meter.report)
    return bool(np.median(table.min(axis=1)) > max_distance)


def _by_components(
    items: Items, groups: list[Integers], request: Cluster, space: Space, meter: Meter
) -> Clusters:
    """No cluster can reach across the groups that near pairs make, so each is clustered alone."""
    central_of, exact = np.arange(len(items)), True
    for group in groups:
        found = _by_samples(items.at(group), request, space, meter)
        central_of[group], exact = group[found.central[found.numbers]], exact and found.exact
    central, numbers = np.unique(central_of, return_inverse=True)
    return Clusters(numbers, central, exact)


def cluster(
    items: Items, selection: Selection, request: Cluster, space: Space, meter: Meter
) -> Clusters:
    """The clusters, numbered from the largest. `items` are all of the selection's."""
    if (request.n_clusters or 0) > len(items):
        raise InvalidRequestError(
            f"n_clusters: expected at most the number of items, {len(items)}, got "
            f"{request.n_clusters}"
        )
    distance = request.max_distance
    if distance is not None and len(items) > MOST_EXACT and _mostly_alone(items, distance, meter):
        meter.foresee(fetching_work(items.reader, items.counts))
        groups = duplicate_groups(items, selection, distance, meter)
        numbers, central, exact = _by_components(items, groups, request, space, meter)
    else:
        numbers, central, exact = _by_samples(items, request, space, meter)
    _, firsts, sizes = np.unique(numbers, return_index=True, return_counts=True)
    order = np.lexsort((firsts, -sizes))
    return Clusters(np.argsort(order)[numbers], central[order], exact)
