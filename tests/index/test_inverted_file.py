import numpy as np
import pytest

from spanseek.index.codeindex import CodeIndex
from spanseek.index.routing import Plan, assign
from spanseek.index.spaces import BitSpace, ByteSpace
from spanseek.store.state import Selection

COUNT = 6000


def clumped_codes(random, space, count):
    centres = random.integers(0, 256, (40, space.width), np.uint8)
    codes = centres[random.integers(40, size=count)]
    redrawn = random.random(codes.shape) < random.uniform(0.05, 0.4, (count, 1))
    return np.where(redrawn, random.integers(0, 256, codes.shape, np.uint8), codes)


def plain_gaps(space, code, codes):
    if isinstance(space, BitSpace):
        return np.unpackbits(codes ^ code, axis=1).sum(axis=1)
    return np.linalg.norm(codes.astype(float) - code, axis=1)


@pytest.fixture(params=[BitSpace(96), ByteSpace(288)], ids=["bits", "bytes"])
def space(request):
    return request.param


@pytest.mark.parametrize("kept", [1, 0.5, 0.002])
@pytest.mark.parametrize("trained", [False, True])
def test_the_nearest_allowed_codes_match_numpy(random, space, trained, kept):
    codes, ranks = clumped_codes(random, space, COUNT + 20), np.ones(COUNT, np.int64)
    index = CodeIndex(space, {})
    index.follow(codes[:5000], ranks[:5000])
    if trained:
        index.retrain(1, np.arange(5000), lambda: None)
    index.follow(codes[:COUNT], ranks)
    allowed = Selection(np.arange(COUNT) % round(1 / kept) == 0, ranks)
    for code in codes[COUNT:]:
        rows, gaps = index.nearest(code, allowed, 1, 10, recall=0.99)
        every = plain_gaps(space, code, codes[:COUNT])
        assert allowed.mask[rows].all()
        assert gaps == pytest.approx(every[rows])
        assert gaps == pytest.approx(np.sort(every[allowed.mask])[:10])


def test_codes_with_no_structure_make_the_search_scan_every_list(random):
    space, ranks = BitSpace(128), np.ones(COUNT, np.int64)
    codes = random.integers(0, 256, (COUNT + 10, 128), np.uint8)
    index = CodeIndex(space, {})
    index.follow(codes[:COUNT], ranks)
    index.retrain(1, np.arange(COUNT), lambda: None)
    for code in codes[COUNT:]:
        _, gaps = index.nearest(code, Selection(ranks > 0, ranks), 1, 20, recall=0.99)
        assert gaps.tolist() == np.sort(plain_gaps(space, code, codes[:COUNT]))[:20].tolist()


def test_rows_added_during_training_are_in_the_new_index(random, space):
    codes, ranks = clumped_codes(random, space, COUNT), np.ones(COUNT, np.int64)
    index = CodeIndex(space, {})
    index.follow(codes[:5000], ranks[:5000])
    index.retrain(1, np.arange(5000), checkpoint=lambda: index.follow(codes, ranks))
    assert len(index.plans()[1].lists) == COUNT
    assert index.nearest(codes[-1], Selection(ranks > 0, ranks), 1, 1, 0.99)[0] == [COUNT - 1]


def test_assignment_by_prefix_finds_the_nearest_centroid(random):
    codes = clumped_codes(random, BitSpace(256), 600).view(np.uint64)
    centroids, codes = codes[:100], codes[100:]
    nearest = np.bitwise_count(codes[:, None] ^ centroids).sum(axis=2).min(axis=1)
    assert np.mean(assign(codes, centroids)[1] == nearest) > 0.95


def test_a_plan_with_any_byte_changed_is_rejected_or_unchanged():
    plan = Plan(np.arange(8, dtype=np.uint64).reshape(2, 4), np.array([1, 0], np.uint16), 2)
    packed = plan.to_bytes()
    assert repr(Plan.from_bytes(packed)) == repr(plan)
    for at in range(0, len(packed), 3):
        spoiled = packed[:at] + bytes([packed[at] ^ 0x55]) + packed[at + 1 :]
        assert repr(Plan.from_bytes(spoiled)) in ("None", repr(plan))
