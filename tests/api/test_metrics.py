from prometheus_client import CollectorRegistry, Histogram

from spanseek.api.board import Board
from spanseek.api.metrics import _SECONDS, Traffic


def test_histograms_summed_over_workers_give_the_same_samples_as_the_librarys(random):
    name, board = "spanseek_stage_seconds", Board(3)
    ours = Traffic(board)
    theirs = Histogram(name, "Text.", ["stage"], registry=CollectorRegistry(), buckets=_SECONDS)
    for value in [*_SECONDS, *(2.0 ** random.integers(-15, 9, 200)).tolist()]:
        board.take(random.integers(3))
        ours.observe(value, "stage_seconds", stage := str(random.integers(3)))
        theirs.labels(stage).observe(value)
    found, expected = (
        {
            (each.name, *sorted(each.labels.items())): round(each.value, 6)
            for family in collector.collect()
            for each in family.samples
            if family.name == name and "_created" not in each.name
        }
        for collector in (ours, theirs)
    )
    assert found == expected
