import doctest
import runpy
from pathlib import Path

import numpy as np
import pytest

from benchmarks import datasets
from spanseek.geometry import pairs
from spanseek.learn import basis, features, neighbors, sizing

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("name", ["image_sets", "linear_svm"])
def test_the_classifying_examples_classify(name, capsys):
    run(name)
    assert float(capsys.readouterr().out.removeprefix("accuracy:")) > 0.95


def test_the_signal_example_finds_its_chord(capsys):
    run("signal_search")
    assert capsys.readouterr().out == "found in second: 13\n"


def test_the_clients_cluster_by_their_digit(capsys):
    run("compare_bases")
    _, *clusters = capsys.readouterr().out.splitlines()
    assert sorted(line[:16] for line in clusters) == [f"10 about digit {d}" for d in (0, 4, 7)]


def test_the_codeword_is_the_one_that_the_channel_came_from(capsys):
    run("choose_codeword")
    coherence = np.sin(np.pi / 8) / np.sin(np.pi / 64) / 8  # of neighbouring beams
    assert f"is {coherence:.3f}\ncodeword 21 " in capsys.readouterr().out


def test_the_eeg_example_tells_the_lights_apart(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["ssvep.py", str(datasets.locate("ssvep_muse.npz"))])
    run("ssvep")
    assert float(capsys.readouterr().out.removeprefix("accuracy:")) >= 0.95


@pytest.mark.parametrize("module", [basis, features, neighbors, pairs, sizing])
def test_the_examples_in_docstrings(module):
    outcome = doctest.testmod(module)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
