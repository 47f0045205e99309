"""Results as DataFrames, in notebooks and in terminals."""

import pickle
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import spanseek_client
from spanseek_client import Classification, Hit, InvalidRequestError, QueryResult

LINES = [[1, 0, 0], [1, 1, 0], [0, 0, 1]]


def result_with(count=1, **fields):
    usual = {"id": "a", "distance": 0.5, "estimate": None, "label": None, "angles": None}
    hits = [Hit(**{**usual, "metadata": {}, **fields})] * count
    return QueryResult(hits=hits, rank=1, mode="exact", candidates=count)


def test_each_result_becomes_a_tidy_frame(db, create):
    collection = create(3)
    metadata = [{"id": "own", "n": 2**60 + 1}, {}, {}]
    added = collection.add(bases=LINES, ids=list("abc"), labels=[1, 2, None], metadata=metadata)
    assert added.to_pandas().to_dict("list") == {"id": list("abc"), "rank": [1, 1, 1]}

    hits = collection.query(basis=LINES[0]).to_pandas()
    assert list(hits) == ["id", "distance", "estimate", "label", "metadata.id", "metadata.n"]
    assert hits["id"].tolist() == list("abc")
    np.testing.assert_allclose(hits["distance"], [0, 0.5**0.5, 1], atol=1e-3)
    assert hits["label"].tolist() == [1, 2, pd.NA]
    assert hits["metadata.n"][0] == 2**60 + 1

    batch = collection.query_batch(bases=[LINES[0], LINES[2]], limit=1)
    assert isinstance(batch, list)
    assert batch == [batch[0], batch[1]] == pickle.loads(pickle.dumps(batch))
    assert batch.to_pandas()[["query", "id"]].values.tolist() == [[0, "a"], [1, "c"]]

    vote = collection.classify(basis=LINES[0], weights="uniform").to_pandas()
    assert vote.to_dict("list") == {"label": [1, 2], "score": [0.5, 0.5]}
    votes = collection.classify_batch(bases=LINES[:2], neighbors=1).to_pandas()
    assert votes.to_dict("list") == {
        "query": [0, 1],
        "label": [1, 2],
        "score": [1, 1],
        "distance": [0, 0],
        "rank": [1, 1],
        "proven": [True, True],
    }

    pd.testing.assert_frame_equal(collection.to_pandas(), collection.page().to_pandas())
    listed = db.list_collections().to_pandas()
    assert listed[["name", "count", "dim"]].values.tolist() == [[collection.name, 3, 3]]


def test_a_collections_frame_holds_every_page(embedded):
    collection = embedded.create_collection("c", dim=3, features=64)
    assert list(collection.to_pandas()) == ["id", "rank", "label"]
    collection.add(bases=np.ones((1100, 3)), metadata=pd.DataFrame({"n": range(1100)}))
    assert collection.to_pandas()["metadata.n"].tolist() == list(range(1100))


def test_an_empty_result_keeps_its_columns():
    assert list(result_with(0).to_pandas()) == ["id", "distance", "estimate", "label"]
    assert str(Classification(label=None, scores=[], hits=[])) == "0 labels (proven=False)"


def test_users_text_stays_text():
    markup = "<script>alert(1)</script>"
    result = result_with(id=markup, label="a\x1b[2J\nb", metadata={"<b>&": markup})
    page = ElementTree.fromstring(result._repr_html_())
    assert [cell.text for cell in page.iter("th")] == ["id", "distance", "label", "metadata.<b>&"]
    assert [cell.text for cell in page.iter("td")] == [markup, "0.5", r"a\x1b[2J\nb", markup]
    assert str(result).splitlines()[2].split() == [markup, "0.5", r"a\x1b[2J\nb", markup]
    vote = Classification(label=markup, scores=[], hits=[])
    assert markup in ElementTree.fromstring(vote._repr_html_()).findtext("p")


def test_a_long_result_is_shown_in_part_and_says_so():
    result = result_with(1000, metadata={f"key{n}": "x" * 5000 for n in range(30)})
    for shown in (str(result), result._repr_html_()):
        assert "1,000 hits" in shown
        assert "the first 20 are shown; 12 of 32 columns" in shown
        assert len(shown) < 15_000


def test_without_pandas_results_print_and_to_pandas_says_what_is_missing():
    script = """
import sys, spanseek_client
assert not {"pandas", "scipy", "torch"} & set(sys.modules)
sys.modules["pandas"] = None
print(result := spanseek_client.AddResult(ids=["a"], ranks=[2]))
result.to_pandas()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "1 stored item\nid  rank\na   2\n"
    assert done.stderr.rstrip().endswith("pip install pandas")


def test_errors_survive_pickling(embedded):
    bases = np.ones((1001, 3, 1))
    bases[-1] = 0
    with pytest.raises(InvalidRequestError) as caught:
        embedded.create_collection("c", dim=3, features=64).add(bases=bases)
    assert len(caught.value.stored_ids) == 1000
    names = [name for name in spanseek_client.__all__ if name.endswith("Error")]
    made = [getattr(spanseek_client, name)("why", code="own", status=418) for name in names]
    for error in (caught.value, *made):
        copy = pickle.loads(pickle.dumps(error))
        for read in (type, str, lambda each: (each.code, each.status, each.stored_ids)):
            assert read(copy) == read(error)
