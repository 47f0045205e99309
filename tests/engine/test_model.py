"""Any sequence of operations agrees with a dictionary and NumPy."""

import shutil
import tempfile
from pathlib import Path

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
from spanseek_client import NotFoundError
from tests import oracle

DIM = 6
SEEDS = st.integers(0, 10**6)
IDS = st.sampled_from(["a", "b/", "é", *map(str, range(12))])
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


def passes(test, label, metadata):
    ((key, value),) = test.items()
    if key in ("and", "or"):
        return (all if key == "and" else any)(passes(part, label, metadata) for part in value)
    if key == "not":
        return not passes(value, label, metadata)
    return label == value if key == "label" else metadata.get("n", -1) >= value["gte"]


def some_basis(seed):
    return oracle.random_basis(np.random.default_rng(seed), DIM, 1 + seed % 3)


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.model = Path(tempfile.mkdtemp()), {}
        self.db = spanseek.open(self.folder / "data")

    @property
    def collection(self):
        return self.db.collection("c")

    @initialize(feature_map=st.sampled_from(["binary", "periodic", "linear"]))
    def create(self, feature_map):
        self.db.create_collection("c", DIM, feature_map=feature_map, features=512, omega=1, seed=0)

    @rule(items=st.dictionaries(IDS, st.tuples(SEEDS, LABELS, METADATA), min_size=1))
    def upsert(self, items):
        seeds, labels, metadata = zip(*items.values(), strict=True)
        bases = list(map(some_basis, seeds))
        self.collection.add(bases=bases, ids=list(items), labels=labels, metadata=metadata)
        self.model |= dict(zip(items, zip(bases, labels, metadata, strict=True), strict=True))

    @rule(seed=SEEDS, label=LABELS)
    def add_many(self, seed, label):
        bases = [some_basis(seed + 3 * step) for step in range(120)]
        ids = self.collection.add(bases=bases, labels=[label] * 120).ids
        self.model |= {id: (basis, label, {}) for id, basis in zip(ids, bases, strict=True)}

    @rule(id=IDS, label=LABELS, metadata=METADATA)
    def patch(self, id, label, metadata):
        if id in self.model:
            self.collection.update(id, label=label, metadata=metadata)
            self.model[id] = (self.model[id][0], label, metadata)
        else:
            with pytest.raises(NotFoundError):
                self.collection.update(id, label=label)

    @rule(ids=st.sets(IDS))
    def delete(self, ids):
        assert self.collection.delete(ids) == len(ids & self.model.keys())
        self.model = {id: item for id, item in self.model.items() if id not in ids}

    @rule(test=FILTERS)
    def delete_by_filter(self, test):
        kept = {id: item for id, item in self.model.items() if not passes(test, *item[1:])}
        assert self.collection.delete(filter=test) == len(self.model) - len(kept)
        self.model = kept

    @rule(seed=SEEDS, test=st.none() | FILTERS, metric=st.sampled_from(oracle.METRICS))
    def query(self, seed, test, metric):
        query = some_basis(seed)
        truth = {
            id: oracle.distance(query, basis, metric)
            for id, (basis, *record) in self.model.items()
            if test is None or passes(test, *record)
        }
        for options in ({"mode": "exact"}, {"target_recall": 0.99999}):
            hits = self.collection.query(basis=query, metric=metric, filter=test, **options).hits
            distances = [hit.distance for hit in hits]
            assert distances == pytest.approx(sorted(truth.values())[:10], abs=1e-5)
            assert distances == pytest.approx([truth[hit.id] for hit in hits], abs=1e-5)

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
        expected = [(id, basis.shape[1], *record) for id, (basis, *record) in self.model.items()]
        assert stored == sorted(expected, key=lambda item: item[0])
        assert self.collection.count() == len(self.model)

    def teardown(self):
        self.db.close()
        shutil.rmtree(self.folder)


def test_the_engine_agrees_with_the_model(monkeypatch):
    for module in (flat, codeindex):  # so that small collections get inverted files too
        monkeypatch.setattr(module, "WORTH_DIVIDING", 100)
    monkeypatch.setattr(codeindex, "_RESULT_COST", 1)
    run_state_machine_as_test(Machine, settings=settings(max_examples=25, stateful_step_count=30))
