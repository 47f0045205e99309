"""Each peer at its best: which indexes are built, and the settings that they run at."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_low

from threadpoolctl import threadpool_limits

from benchmarks.measure import CORES, RECALL, Method, in_turns, seconds
from benchmarks.peers import FORMS, Pipeline, Recipe, scan
from benchmarks.truth import Truth
from benchmarks.workloads import CACHE, TUNING, WARM_UP, Floats, Workload

# The contenders for each workload. Panorama on objects-100k takes twice as long as these, and
# RaBitQ on patches-100k misses the recall even with the longest shortlist.
_RECIPES = {
    "objects-100k": [
        Recipe(128, 2048, "BHNSW32"),
        Recipe(128, 2048, "BHNSW32", centred=True),
        Recipe(64, 512, "IVF256,RaBitQfs"),
    ],
    "patches-100k": [Recipe(128, 2048, "BHNSW32"), Recipe(64, 512, "HNSW32")],
    "speech-25k": [
        Recipe(64, 2048, "BHNSW32"),
        Recipe(64, 128, "HNSW32"),
        Recipe(64, 256, "IVF128,RaBitQfs"),
        Recipe(64, 256, "IVF128,FlatPanorama8_128"),
    ],
    "speech-1m": [Recipe(64, 256, "IVF1024,RaBitQfs")],
}

BATCH = 200

_THREADS = ThreadPoolExecutor(CORES)
_SCAN_TURN = 0.4  # seconds
_EFFORTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_SHORTLISTS = (10, 12, 15, 20, 25, 30, 40, 50, 70, 100, 140, 200, 300, 400, 600, 1000, 1500)


@dataclass(frozen=True)
class Peer:
    """A built pipeline, and the (effort, shortlist) pairs that may be its quickest."""

    recipe: Recipe
    pipeline: Pipeline
    settings: list[tuple[int, int]]
    size: int
    """The bytes of the index and of the encoder."""

    def at_its_best(self, workload: Workload, truth: Truth) -> Method:
        """At the setting and threading that answer the tuning queries soonest."""
        tuning, knob = Truth(workload.items, workload.queries[TUNING]), self.pipeline.knob
        trials = [
            Method(
                partial(self.pipeline.search, workload.items, effort, shortlist),
                tuning,
                f"{knob} {effort}, " * bool(knob) + f"rerank {shortlist}",
                blas_threads=1,
                openmp_threads=1,
                block=100,
            )
            for effort, shortlist in self.settings
        ]
        serial = _quickest(trials, workload.queries[WARM_UP])
        trials = [
            serial,
            replace(serial, setting=f"{serial.setting}, BLAS threads", blas_threads=CORES),
            replace(serial, setting=f"{serial.setting}, OpenMP threads", openmp_threads=CORES),
        ]
        best = _quickest(trials, workload.queries[WARM_UP])
        return replace(best, truth=truth, block=Method.block)

    def batched_at_its_best(self, workload: Workload, truth: Truth) -> Method:
        """The same for batches, which may use every core in FAISS and BLAS, or by a pool."""
        tuning, warm_up = Truth(workload.items, workload.queries[TUNING]), workload.queries[WARM_UP]

        def trial(setting: tuple[int, int], parts: int, blas: int = 1) -> Method:
            search = partial(self.pipeline.search_batch, workload.items, *setting)
            threads = "OpenMP and BLAS threads" if blas > 1 else "OpenMP threads"
            if parts:
                pooled = self.pipeline.search_in_threads
                search = partial(pooled, _THREADS, parts, workload.items, *setting)
                threads = f"{parts} parts in a pool"
            name = f"{self.pipeline.knob} {setting[0]}, rerank {setting[1]}, {threads}"
            return Method(search, tuning, name, blas, CORES, block=100, batched=True)

        trials = [trial(setting, CORES) for setting in self.settings]
        best = self.settings[trials.index(_quickest(trials, warm_up))]
        trials = [trial(best, CORES), trial(best, 4 * CORES), trial(best, 0), trial(best, 0, CORES)]
        return replace(_quickest(trials, warm_up), truth=truth, block=BATCH)


def _quickest(trials: list[Method], warm_up: Floats) -> Method:
    points = in_turns({trial.setting: trial for trial in trials}, warm_up)
    return min(trials, key=lambda trial: points[trial.setting].mean)


def best_scan(items: Floats, pool: Floats, truth: Truth) -> Method:
    """The scan in its quickest form and threading, as tried on the tuning part of `pool`.

    Its time does not depend on the query, so a slow scan is asked only some of them.
    """
    trials = []
    for form, threads in itertools.product(FORMS, sorted({1, CORES})):
        search, times = partial(scan, items, form), list[float]()
        with threadpool_limits(threads, "blas"):
            for query in pool[TUNING]:
                times.append(seconds(partial(search, query)))
                if len(times) >= 2 and sum(times) > 0.5:
                    break
        setting = f"{form}, {threads} thread{'s' * (threads > 1)}"
        trials.append((median_low(times), Method(search, truth, setting, blas_threads=threads)))
    took, best = min(trials, key=lambda trial: trial[0])
    block = min(max(int(_SCAN_TURN / took), 2), len(truth.queries) // 9)
    return replace(best, block=block, count=9 * block)


def _frontier(pipeline: Pipeline, items: Floats, truth: Truth) -> list[tuple[int, int]]:
    """The settings that reach RECALL and in which neither number can be lowered.

    If none does, the one that comes nearest.
    """
    efforts = list(_EFFORTS if pipeline.knob == "efSearch" else _EFFORTS[:13])
    efforts = efforts if pipeline.knob else [0]
    settings: dict[int, int] = {}
    for shortlist in _SHORTLISTS:
        while efforts:
            answers = pipeline.search_batch(items, efforts[-1], shortlist, truth.queries)
            if truth.recall(list(answers.ids)) < RECALL:
                break
            settings[shortlist] = efforts.pop()
        if settings and shortlist >= 6 * min(settings):  # by now the rerank is most of the time
            break
    found = [(effort, shortlist) for shortlist, effort in settings.items()]
    return found or [(efforts[-1], _SHORTLISTS[-1])]


def _build(workload: Workload, recipe: Recipe) -> Peer:
    """From the cache, if it is there. What is cached depends on no timing."""
    path = CACHE / f"peer-{workload.name}-{recipe}.pickle".replace(" ", "-")
    if not path.exists():
        pipeline = Pipeline(recipe, workload.items)
        truth = Truth(workload.items, workload.queries[TUNING])
        settings = _frontier(pipeline, workload.items, truth)
        path.with_suffix(".partial").write_bytes(pickle.dumps((pipeline, settings)))
        path.with_suffix(".partial").rename(path)
    pipeline, settings = pickle.loads(path.read_bytes())
    return Peer(recipe, pipeline, settings, path.stat().st_size)


def peers_of(workload: Workload) -> list[Peer]:
    return [_build(workload, recipe) for recipe in _RECIPES[workload.name]]
