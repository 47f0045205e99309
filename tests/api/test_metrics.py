from prometheus_client import CollectorRegistry, Histogram

from spanseek.api.metrics import _SIZES, _Histogram


def test_histograms_give_the_same_samples_as_the_librarys(random):
    ours = _Histogram("size", "Text.", _SIZES, "stage")
    theirs = Histogram(
        "spanseek_size", "Text.", ["stage"], registry=CollectorRegistry(), buckets=_SIZES
    )
    for value in [*_SIZES, *(10 ** random.uniform(0, 7, 200)).tolist()]:
        stage = str(random.integers(3))
        ours.observe(value, stage)
        theirs.labels(stage).observe(value)
    (family,), (expected,) = ours.collect(), theirs.collect()
    assert family.samples == [each for each in expected.samples if "_created" not in each.name]
