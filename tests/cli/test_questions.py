"""The commands that ask about a whole collection, and what the searches point out."""

import csv
import io
import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from spanseek.cli import app, heatmap
from spanseek.cli.saving import as_cells, write_csv
from spanseek_client import DistanceTable
from tests import oracle

IDS = ["=1+1", "007", "plain", "$x^{$", 'é,"\n', "12"]


@pytest.fixture
def run(server, remote):
    def run(*words):
        arguments = [*map(str, words), "--url", server.url]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if "--json" in words else done.output

    return run


@pytest.fixture
def bases(remote, random):
    """Two groups, of the even and of the odd positions."""
    centres = [oracle.random_basis(random, 9, 2) for _ in range(2)]
    bases = np.array([oracle.near(random, centres[at % 2], 0.05) for at in range(6)])
    remote.collection().add(bases=bases, ids=IDS, labels=[0, 1] * 3)
    return bases


def test_a_table_is_written_with_its_ids_as_text_and_drawn(run, bases, tmp_path):
    truth = oracle.table_by_scipy(bases, bases, "geodesic")
    output, plot = tmp_path / "table.csv", tmp_path / "map.png"
    assert "apostrophe" in run(
        "distances", *IDS, "--metric", "geodesic", "-o", output, "--plot", plot
    )
    with output.open(encoding="utf-8-sig", newline="") as file:
        (_, *header), *rows = csv.reader(file)
    assert header == [row[0] for row in rows] == ["'=1+1", "'007", *IDS[2:]]
    assert np.array([row[1:] for row in rows], float) == pytest.approx(truth, abs=1e-5)
    with Image.open(plot) as picture:
        assert len(picture.getcolors(1 << 20)) > 100

    run(
        "distances",
        "plain",
        "--other-filter",
        "{}",
        "--metric",
        "geodesic",
        "-o",
        tmp_path / "t.npy",
    )
    columns = json.loads((tmp_path / "t.ids.json").read_text())["other_ids"]
    expected = truth[2:3, [IDS.index(id) for id in columns]]
    assert np.load(tmp_path / "t.npy") == pytest.approx(expected, abs=1e-5)


def test_only_ids_that_a_spreadsheet_would_change_are_marked():
    changed = [
        "@a",
        "+1",
        "-x",
        " =1",
        "\tx",
        "1e5",
        "1/2",
        "3-mar",
        "SEPT2",
        "TRUE",
        "1" * 16,
        "'",
    ]
    kept = ["0", "2024", "e", "a=1", "cup-1", "talk.wav#400", "obj1/2"]
    assert as_cells(changed + kept) == [f"'{id}" for id in changed] + kept


@pytest.mark.parametrize("rows", [slice(None), slice(4), slice(1)])
def test_a_heat_map_puts_like_items_together(bases, rows):
    distances = oracle.table_by_scipy(bases[rows], bases, "projection")
    table = DistanceTable(ids=IDS[rows], other_ids=IDS, metric="projection", distances=distances)
    for order in heatmap.cluster_order(table):
        assert np.count_nonzero(np.diff(order % 2)) == min(1, len(order) - 1)


def test_clusters_duplicates_means_and_counts(run, remote, bases, tmp_path):
    assert "metadata.side" in run(
        "cluster", "-n", 2, "--store-as", "side", "-o", tmp_path / "c.csv"
    )
    sides = {item.id: item.metadata["side"] for item in remote.collection().items()}
    assert sorted([sides[id] for id in IDS[at::2]] for at in (0, 1)) == [[0] * 3, [1] * 3]
    groups = run("duplicates", "--max-distance", 0.5, "--json")["groups"]
    assert sorted(groups) == sorted(sorted(IDS[at::2]) for at in (0, 1))
    assert "No two items" in run("duplicates", "--max-distance", 0)

    assert "3 items" in run("mean", "--filter", '{"label": 1}', "-o", tmp_path / "mean.npy")
    summed = (bases[1::2] @ bases[1::2].mT).sum(axis=0)
    assert oracle.same_span(np.load(tmp_path / "mean.npy"), np.linalg.eigh(summed)[1][:, -2:])
    assert run("count", "--filter", '{"label": 1}') == "3\n"
    assert run("facets", "rank", "--json") == {"values": [{"value": 2, "count": 6}]}
    assert "more than these 2" in run("items", "--filter", '{"label": 0}', "--limit", 2)


def test_searches_group_reject_and_suggest_containment(run, remote, tmp_path):
    collection = remote.create_collection("default", 8, neighbors=1)
    collection.add(bases=[np.eye(8, 6), np.eye(8, 1, -7)], ids=["wide", "line"], labels=["a", "a"])
    np.save(path := tmp_path / "one.npy", np.eye(1, 8)[None])
    assert "--metric containment" in run("query", path)
    assert "--metric containment" in run("classify", path)
    assert "--metric" not in run("query", path, "--metric", "containment")
    (result,) = run("query", path, "--group-by", "label", "--json")["results"]
    assert [hit["id"] for hit in result["hits"]] == ["line"]
    refused = run("classify", path, "--reject-distance", 0.5)
    assert "(none of these) line 1.0000" in " ".join(refused.split())


def test_nearest_writes_a_row_for_each_hit(run, remote, tmp_path):
    remote.create_collection("c", 3).add(bases=[[1, 0, 0], [1, 1, 0]], ids=["=x", "slope"])
    (tmp_path / "q.csv").write_text("2,0,0\n")
    words = "nearest", tmp_path / "q.csv", "-c", "c", "--limit", 3
    found = run(*words, "--json")
    assert found["ids"] == [["=x", "slope", None]]
    assert found["distances"][0] == [0, pytest.approx(0.5**0.5), None]
    assert "Wrote 2 hits" in run(*words, "-o", tmp_path / "hits.csv")
    assert list(csv.reader((tmp_path / "hits.csv").read_text().splitlines())) == [
        ["source", "id", "distance"],
        [*found["sources"], "'=x", "0.000000"],
        [*found["sources"], "slope", "0.707107"],
    ]


def test_a_line_break_in_an_id_stays_in_its_cell_on_standard_output(capsys):
    rows = [["a\r=1+1", "1"], ["b\n=2", "2"]]
    write_csv(None, ["id", "distance"], rows)
    printed = io.StringIO(capsys.readouterr().out, newline="")
    assert list(csv.reader(printed)) == [["id", "distance"], *rows]
