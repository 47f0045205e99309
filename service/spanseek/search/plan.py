"""What is decided once for all the searches with the same options, until the next write."""

import math

from spanseek.geometry.metrics import Measure
from spanseek.geometry.votes import SAME
from spanseek.index.bounds.frame import HIGHEST_RANK
from spanseek.index.codes.stopping import first_round
from spanseek.index.scan import Scan
from spanseek.model.backend import Reader
from spanseek.model.meter import comparison_work
from spanseek.model.search import Index, Selection
from spanseek.native.compiling import are_ready
from spanseek.search.options import Options
from spanseek.search.survey import survey

_SHORT_SCAN = 4e6  # work that takes about as long as consulting any index
_LONGEST_FETCH = 1e10  # work spent on bringing bases from afar, for the sake of a proof
_SHARE_OF_MAX_WORK = 0.25  # that a scan may take, where a search has not asked for one
_NEAR_RANKS = 2 / 3
_REMEMBERED_PLANS = 16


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


def _favours_low_ranks(reader: Reader, selection: Selection, rank: int, *, far: bool) -> bool:
    """Whether the sizes of the stored sets would decide a vote, and nobody has chosen that.

    `projection` counts a difference in rank as distance. `containment` does not, and is fair to a
    query that is `far` smaller than some items, or else no larger than any.
    """
    settings, ranks = reader.manifest.settings, selection.counts
    if settings.metric != "projection" or "metric" in (settings.chosen or ()):
        return False
    small = len(ranks) > 1 and (2 * rank <= max(ranks) or (rank <= min(ranks) and not far))
    return small and survey(reader).are_samples


class SearchPlan:
    """For queries of one rank. Threads share it, and it holds nothing of any request."""

    def __init__(self, reader: Reader, options: Options, rank: int) -> None:
        self.options, self.rank = options, rank
        self.selection = selection = reader.select(options.filter)
        self.metric = options.metric
        if options.sizes == "avoid" and _favours_low_ranks(reader, selection, rank, far=False):
            self.metric = "containment"
        self.is_misled = options.sizes == "warn" and (
            _favours_low_ranks(reader, selection, rank, far=True)
        )
        """Whether the sizes of the stored sets may decide a vote that named no metric."""
        self.measure = reader.manifest.measure(self.metric)
        self.wanted = options.limit + options.by_id  # a stored query finds itself
        self.farthest = math.inf if (most := options.max_distance) is None else max(most, SAME)
        self.ceiling = self.measure.surrogate(self.farthest) if self.farthest < 1e100 else math.inf
        """The surrogate distance that a hit must be within."""
        self.ranks = sorted(selection.counts, key=lambda other: (abs(other - rank), other))
        """Those of the items, in order of likeness, so that the far ones can often be ruled out."""
        self.shortlist = options.mode != "exact" and options.candidates
        """The number of items to compare, where the request has fixed it."""
        has_extras = options.by_id or options.angles or self.shortlist or most is not None
        self.is_plain = len(self.ranks) == 1 and not has_extras
        """Whether the leaders of one index are the hits."""
        self._indexes: dict[int, Index] = {}

    def index_for(self, reader: Reader, rank: int) -> Index:
        """For the items of one rank."""
        if (index := self._indexes.get(rank)) is None:
            count, dim = self.selection.counts[rank], reader.manifest.layout.dim
            fetch = count * reader.fetch_work(rank)
            work = fetch + comparison_work(count, dim, self.rank, rank)
            can_scan = (
                fetch <= _LONGEST_FETCH and work <= _SHARE_OF_MAX_WORK * self.options.max_work
            )
            index = self._choose(reader, rank, work, can_scan)
            if can_scan and not are_ready(*index.kernels):
                return Scan()
            if not index.is_stopgap:
                self._indexes[rank] = index
        return index

    def _choose(self, reader: Reader, rank: int, work: float, can_scan: bool) -> Index:
        options, selection = self.options, self.selection
        if work <= _SHORT_SCAN or selection.counts[rank] <= 2 * first_round(self.wanted):
            return Scan()
        proving = options.mode == "exact" or options.recall == 1
        by_codes = not (proving or self.ceiling < math.inf) and codes_predict(
            self.measure, self.rank, rank
        )
        # Where bases come from afar, bounds are dear to make and to bring up to date.
        wanted = self.rank <= HIGHEST_RANK and not (by_codes and reader.fetch_work(rank))
        bounds = reader.bound_index(selection, rank) if wanted else None
        if not by_codes and (bounds or proving or can_scan):
            return bounds or Scan()
        return reader.code_index(selection, rank, bounds)


def plan_for(reader: Reader, options: Options, rank: int) -> SearchPlan:
    plans = reader.plans
    if (plan := plans.get((options, rank))) is None:
        if len(plans) >= _REMEMBERED_PLANS:
            plans.clear()
        plan = plans[options, rank] = SearchPlan(reader, options, rank)
    return plan
