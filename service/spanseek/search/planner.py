"""Which index serves a query, for each rank among the items."""

from spanseek.geometry.metrics import Measure
from spanseek.index.bounds.frame import HIGHEST_RANK
from spanseek.index.codes.stopping import first_round
from spanseek.index.codes.walk import FixedShortlist
from spanseek.index.scan import Scan
from spanseek.model.backend import Reader
from spanseek.model.meter import comparison_work
from spanseek.model.search import Index, Queries

_SHORT_SCAN = 4e6  # work that takes about as long as consulting any index
_LONGEST_FETCH = 1e10  # work spent on bringing bases from afar, for the sake of a proof
_SHARE_OF_MAX_WORK = 0.25  # that a scan may take, where a search has not asked for one
_NEAR_RANKS = 2 / 3


def codes_predict(measure: Measure, own: int, rank: int) -> bool:
    """Whether the distance between codes follows a metric between two ranks.

    Codes see the sum over all the angles. They say little about the smallest one, or about a
    subspace that lies inside a much larger one. With a weighting, they see only that metric.
    """
    metric = measure.metric
    if measure.weighting and not measure.weighted:
        return False
    if metric in ("projection", "geodesic", "periodic", "weighted"):
        return min(own, rank) >= _NEAR_RANKS * max(own, rank)
    return metric != "min_angle" and own == rank


class Planner:
    """The choices for one batch of queries."""

    def __init__(
        self, reader: Reader, *, exact: bool, within_radius: bool, candidates: int | None
    ) -> None:
        self._reader, self._exact, self._within_radius = reader, exact, within_radius
        self._fixed = FixedShortlist(reader, candidates) if candidates and not exact else None

    def index_for(self, queries: Queries, rank: int) -> Index:
        if self._fixed:
            return self._fixed
        reader, selection, (_, own, dim) = self._reader, queries.selection, queries.bases.shape
        count = selection.counts[rank]
        fetch = count * reader.fetch_work(rank)
        work = fetch + comparison_work(count, dim, own, rank)
        if work <= _SHORT_SCAN or count <= 2 * first_round(queries.limit):
            return Scan()
        proving = self._exact or queries.recall == 1
        by_codes = not (proving or self._within_radius) and codes_predict(
            queries.measure, own, rank
        )
        # Where bases come from afar, bounds are dear to make and to bring up to date.
        wanted = own <= HIGHEST_RANK and not (fetch and by_codes)
        bounds = reader.bound_index(selection, rank) if wanted else None
        if proving:
            return bounds or Scan()
        if not by_codes:
            if bounds:
                return bounds
            most_work = _SHARE_OF_MAX_WORK * queries.meter.limits.max_work
            if fetch <= _LONGEST_FETCH and work <= most_work:
                return Scan()
        return reader.code_index(selection, rank, bounds)
