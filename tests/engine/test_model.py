"""Any sequence of operations agrees with a dictionary and NumPy."""

import itertools
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import spanseek
from benchmarks.measure import settle
from spanseek.index.codes import flat
from spanseek.index.codes import table as codeindex
from spanseek_client import InvalidRequestError, NotFoundError
from tests import oracle

DIM = 6
SEEDS = st.integers(0, 10**6)
NAMES = ["a", "b/", "é", *map(str, range(12))]
IDS = st.sampled_from(NAMES)
KINDS = st.sampled_from(["samples", "centred", "basis"])
METRICS = st.sampled_from([*oracle.METRICS, "weighted"])
PARTS = st.sampled_from([["offset"], ["matrix"], ["offset", "matrix"]])
SETTINGS = {
    "rank": st.none() | st.integers(1, 4),
    "weighting": st.sampled_from([0, 0.5, 2]),
    "transform": st.none() | st.tuples(PARTS, st.integers(4, DIM), SEEDS),
    "feature_map": st.sampled_from(["binary", "periodic", "linear"]),
    "features": st.sampled_from([512, 640]),
}
LABELS = st.sampled_from([None, 1, "1", "cup"])
METADATA = st.fixed_dictionaries({}, optional={"n": st.integers(0, 3)})
CONDITIONS = st.one_of(
    st.builds(lambda label: {"label": label}, LABELS),
    st.builds(lambda n: {"metadata.n": {"gte": n}}, st.integers(0, 3)),
)
FILTERS = st.recursive(
    CONDITIONS,
    lambda inner: st.one_of(
        st.builds(lambda part: {"not": part}, inner),
        st.builds(
            lambda key, *parts: {key: list(parts)}, st.sampled_from(["and", "or"]), inner, inner
        ),
    ),
    max_leaves=4,
)


def passes(test, item):
    ((key, value),) = test.items()
    if key in ("and", "or"):
        return (all if key == "and" else any)(passes(part, item) for part in value)
    if key == "not":
        return not passes(value, item)
    return item.label == value if key == "label" else item.metadata.get("n", -1) >= value["gte"]


class Given(NamedTuple):
    """An item or a query as the user gave it. Its vectors are in rows, even those of a basis."""

    vectors: np.ndarray
    kind: str
    label: str | int | None = None
    metadata: dict | None = None

    def directions(self, settings):
        """Its basis, in columns, and the singular values."""
        transform, vectors = settings["transform"] or {}, self.vectors
        if self.kind == "centred":
            vectors = vectors - vectors.mean(axis=0)
        elif self.kind == "samples":
            vectors = vectors - transform.get("offset", 0)
        _, values, directions = np.linalg.svd(vectors @ transform.get("matrix", np.eye(DIM)))
        rank = np.count_nonzero(values > 1e-5 * values[0])
        if self.kind == "basis":
            return directions[:rank].T, np.ones(rank)
        rank = min(rank, settings["rank"] or DIM)
        return directions[:rank].T, values[:rank]

    def distance(self, other, settings, metric):
        pairs = self.directions(settings), other.directions(settings)
        if metric != "weighted":
            return oracle.distance(pairs[0][0].conj(), pairs[1][0], metric)
        first, second = (
            basis * values ** settings["weighting"] @ basis.conj().T for basis, values in pairs
        )
        return oracle.weighted_distance(
            first / np.linalg.norm(first), second / np.linalg.norm(second)
        )


def upload(collection, items):
    for kind in {item.kind for item in items.values()}:
        ids = [id for id, item in items.items() if item.kind == kind]
        sets, _, labels, metadata = zip(*map(items.get, ids), strict=True)
        given = {"bases": [each.T for each in sets]} if kind == "basis" else {"samples": sets}
        collection.add(**given, ids=ids, labels=labels, metadata=metadata, center=kind == "centred")


def ask(collection, query, **options):
    given = {"basis": query.vectors.T} if query.kind == "basis" else {"samples": query.vectors}
    return collection.query(**given, center=query.kind == "centred", **options).hits


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.model = Path(tempfile.mkdtemp()), {}
        self.db = spanseek.open(self.folder / "data")
        self.keys = map(str, itertools.count())

    @property
    def collection(self):
        return self.db.collection("c")

    def given(self, seed, kind, *record):
        count = 1 + seed % 3 + (kind == "centred")
        return Given(
            oracle.draw(np.random.default_rng(seed), self.field, count, DIM), kind, *record
        )

    def with_transform(self, settings):
        """A drawn transform is the parts that it has, its number of columns and a seed."""
        if not settings.get("transform"):
            return settings
        parts, columns, seed = settings["transform"]
        random, shapes = (
            np.random.default_rng([seed, 1]),
            {"offset": [DIM], "matrix": [DIM, columns]},
        )
        return settings | {
            "transform": {part: oracle.draw(random, self.field, *shapes[part]) for part in parts}
        }

    def create(self, name):
        fixed = {"field": self.field, "keep_samples": True, "omega": 1, "seed": 0}
        return self.db.create_collection(name, DIM, **fixed, **self.settings)

    @initialize(field=st.sampled_from(["real", "complex"]), chosen=st.fixed_dictionaries(SETTINGS))
    def start(self, field, chosen):
        self.field = field
        self.settings = self.with_transform(chosen)
        self.create("c")

    @rule(items=st.dictionaries(IDS, st.tuples(SEEDS, KINDS, LABELS, METADATA), min_size=1))
    def upsert(self, items):
        items = {id: self.given(*drawn) for id, drawn in items.items()}
        upload(self.collection, items)
        self.model |= items

    @rule(seed=SEEDS, label=LABELS)
    def add_many(self, seed, label):
        items = [self.given(seed + 3 * step, "samples", label, {}) for step in range(120)]
        added = self.collection.add(samples=[item.vectors for item in items], labels=[label] * 120)
        self.model |= dict(zip(added.ids, items, strict=True))

    @rule(id=IDS, seed=SEEDS)
    def append(self, id, seed):
        new = self.given(seed, "samples", None, {})
        options = {
            "samples": [new.vectors],
            "ids": [id],
            "append": True,
            "append_key": next(self.keys),
        }
        if (old := self.model.get(id)) and old.kind == "basis":
            with pytest.raises(InvalidRequestError, match="basis"):
                self.collection.add(**options)
        else:
            self.collection.add(**options)
            self.model[id] = (
                old._replace(vectors=np.vstack([old.vectors, new.vectors])) if old else new
            )

    @rule(id=IDS, label=LABELS, metadata=METADATA)
    def patch(self, id, label, metadata):
        if id in self.model:
            self.collection.update(id, label=label, metadata=metadata)
            self.model[id] = self.model[id]._replace(label=label, metadata=metadata)
        else:
            with pytest.raises(NotFoundError):
                self.collection.update(id, label=label)

    @rule(ids=st.sets(IDS))
    def delete(self, ids):
        assert self.collection.delete(ids) == len(ids & self.model.keys())
        self.model = {id: item for id, item in self.model.items() if id not in ids}

    @rule(test=FILTERS)
    def delete_by_filter(self, test):
        kept = {id: item for id, item in self.model.items() if not passes(test, item)}
        assert self.collection.delete(filter=test) == len(self.model) - len(kept)
        self.model = kept

    @rule(seed=SEEDS, kind=KINDS, test=st.none() | FILTERS, metric=METRICS)
    def query(self, seed, kind, test, metric):
        query = self.given(seed, kind)
        truth = {
            id: query.distance(item, self.settings, metric)
            for id, item in self.model.items()
            if test is None or passes(test, item)
        }
        for options in ({"mode": "exact"}, {"target_recall": 0.99999}):
            hits = ask(self.collection, query, metric=metric, filter=test, **options)
            distances = [hit.distance for hit in hits]
            assert distances == pytest.approx(sorted(truth.values())[:10], abs=1e-5)
            assert distances == pytest.approx([truth[hit.id] for hit in hits], abs=1e-5)

    @rule(changes=st.fixed_dictionaries({}, optional=SETTINGS), seed=SEEDS)
    def configure(self, changes, seed):
        changes, query = self.with_transform(changes), self.given(seed, "samples")
        metric = self.collection.configure(**changes).metric
        self.settings |= changes
        upload(fresh := self.create("fresh"), self.model)
        truth = {id: query.distance(item, self.settings, metric) for id, item in self.model.items()}
        ours, theirs = (
            {hit.id: hit.distance for hit in ask(each, query, limit=len(truth) + 1)}
            for each in (self.collection, fresh)
        )
        assert ours == pytest.approx(theirs, abs=1e-5)
        assert ours == pytest.approx(truth, abs=1e-5)
        self.db.delete_collection("fresh")

    @rule()
    def compact(self):
        settle(self.collection)
        self.db._transport.catalog.get("c").compact(lambda: None)

    @rule()
    def reopen(self):
        self.db.close()
        self.db = spanseek.open(self.folder / "data")

    @rule()
    def snapshot_and_restore(self):
        self.collection.snapshot(self.folder / "snapshot")
        self.db.delete_collection("c")
        self.db.restore("c", self.folder / "snapshot")

    @invariant()
    def holds_what_the_model_holds(self):
        stored = [
            (item.id, item.rank, item.label, item.metadata) for item in self.collection.items()
        ]
        assert stored == [
            (id, len(item.directions(self.settings)[1]), item.label, item.metadata)
            for id, item in sorted(self.model.items())
        ]
        assert self.collection.count() == len(self.model)
        for id in self.model.keys() & NAMES:
            if self.model[id].kind != "basis":
                assert np.array_equal(self.collection.samples(id), self.model[id].vectors)

    def teardown(self):
        self.db.close()
        shutil.rmtree(self.folder)


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
@pytest.mark.slow
def test_the_engine_agrees_with_the_model(monkeypatch):
    for module in (flat, codeindex):  # so that small collections get inverted files too
        monkeypatch.setattr(module, "WORTH_DIVIDING", 100)
    monkeypatch.setattr(codeindex, "_RESULT_COST", 1)
    run_state_machine_as_test(Machine, settings=settings(max_examples=25, stateful_step_count=30))
