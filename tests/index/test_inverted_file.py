import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from spanseek.backends.local.storage.state import LiveRows
from spanseek.index.codes.flat import FlatIndex
from spanseek.index.codes.ivf import IvfIndex
from spanseek.index.codes.routing import IvfPartition, Router
from spanseek.index.codes.spaces import BitSpace, ByteSpace
from spanseek.index.codes.table import CodeTable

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
    index = CodeTable(space, {})
    index.follow(codes[:5000], ranks[:5000])
    if trained:
        index.retrain(1, np.arange(5000), lambda: None)
    index.follow(codes[:COUNT], ranks)
    allowed = LiveRows(np.arange(COUNT) % round(1 / kept) == 0, ranks)
    for code in codes[COUNT:]:
        rows, gaps = index.nearest(code, allowed, 1, 10, 0.99, int)
        every = plain_gaps(space, code, codes[:COUNT])
        assert allowed.mask[rows].all()
        assert gaps == pytest.approx(every[rows])
        assert gaps == pytest.approx(np.sort(every[allowed.mask])[:10])


def test_codes_with_no_structure_make_the_search_scan_every_list(random):
    space, ranks = BitSpace(128), np.ones(COUNT, np.int64)
    codes = random.integers(0, 256, (COUNT + 10, 128), np.uint8)
    index = CodeTable(space, {})
    index.follow(codes[:COUNT], ranks)
    index.retrain(1, np.arange(COUNT), lambda: None)
    for code in codes[COUNT:]:
        _, gaps = index.nearest(code, LiveRows(ranks > 0, ranks), 1, 20, 0.99, int)
        assert gaps.tolist() == np.sort(plain_gaps(space, code, codes[:COUNT]))[:20].tolist()


def test_rows_added_during_training_are_in_the_new_index(random, space):
    codes, ranks = clumped_codes(random, space, COUNT), np.ones(COUNT, np.int64)
    index = CodeTable(space, {})
    index.follow(codes[:5000], ranks[:5000])
    index.retrain(1, np.arange(5000), checkpoint=lambda: index.follow(codes, ranks))
    assert len(index.partitions()[1].lists) == COUNT
    assert index.nearest(codes[-1], LiveRows(ranks > 0, ranks), 1, 1, 0.99, int)[0] == [COUNT - 1]


@pytest.mark.parametrize("count", [100, 900])
@pytest.mark.parametrize("clumped", [True, False])
def test_routing_finds_a_centroid_about_as_near_as_the_nearest(random, count, clumped):
    codes = random.integers(0, 256, (count + 300, 256), np.uint8)
    codes = (clumped_codes(random, BitSpace(256), len(codes)) if clumped else codes).view(np.uint64)
    centroids, codes = codes[:count], codes[count:]
    every = np.bitwise_count(codes[:, None] ^ centroids).sum(axis=2)
    lists, distances = Router(centroids).assign(codes)
    assert (distances == every[np.arange(300), lists]).all()
    assert np.mean(distances == every.min(axis=1)) > 0.95


def test_a_search_of_every_list_gives_the_distances_that_faiss_gives(random, space):
    codes = clumped_codes(random, space, 3000)
    centroids = np.repeat(space.signs(codes[:25]), 2, axis=0)  # every other list stays empty
    inverted, flat = (
        IvfIndex(space, IvfPartition(centroids, np.empty(0, np.uint16), 1)),
        FlatIndex(space),
    )
    start = 0
    for end in (1, 2, 40, 41, 700, 3000):  # lists outgrow their room, and move
        for index in (inverted, flat):
            index.add(codes, np.arange(start, end))
        for size in (1, 50, 4000):
            rows, gaps, _ = inverted.search(codes[-1], size, recall=1)
            assert gaps == pytest.approx(flat.search(codes[-1], size, recall=1)[1])
            assert gaps == pytest.approx(plain_gaps(space, codes[-1], codes[rows]))
            assert len(set(rows)) == min(size, end)
        start = end


def test_searches_stay_right_while_the_lists_grow(random):
    space, done = BitSpace(96), threading.Event()
    codes = clumped_codes(random, space, COUNT)
    index = IvfIndex(space, IvfPartition(space.signs(codes[:20]), np.empty(0, np.uint16), 1))

    def search():
        searches = 0
        while not done.is_set():
            rows, gaps, _ = index.search(codes[0], 200, recall=1)
            assert (gaps == plain_gaps(space, codes[0], codes[rows])).all()
            searches += 1
        return searches

    with ThreadPoolExecutor(2) as pool:
        searchers = [pool.submit(search) for _ in range(2)]
        try:
            for rows in np.array_split(np.arange(COUNT), 150):
                index.add(codes, rows)
        finally:
            done.set()
        assert sum(each.result() for each in searchers) > 0


def test_a_plan_with_any_byte_changed_is_rejected_or_unchanged():
    partition = IvfPartition(
        np.arange(8, dtype=np.uint64).reshape(2, 4), np.array([1, 0], np.uint16), 2
    )
    packed = partition.to_bytes()
    assert repr(IvfPartition.from_bytes(packed)) == repr(partition)
    for at in range(0, len(packed), 3):
        spoiled = packed[:at] + bytes([packed[at] ^ 0x55]) + packed[at + 1 :]
        assert repr(IvfPartition.from_bytes(spoiled)) in ("None", repr(partition))
