import doctest
import runpy
from pathlib import Path

import pytest

from spanseek.learn import basis, features, neighbors, sizing

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["image_sets", "linear_svm"])
def test_the_classifying_examples_classify(name, capsys):
    runpy.run_path(EXAMPLES / f"{name}.py")
    assert float(capsys.readouterr().out.removeprefix("accuracy:")) > 0.95


def test_the_signal_example_finds_its_chord(capsys):
    runpy.run_path(EXAMPLES / "signal_search.py")
    assert capsys.readouterr().out == "found in second: 13\n"


@pytest.mark.parametrize("module", [basis, features, neighbors, sizing])
def test_the_examples_in_docstrings(module):
    outcome = doctest.testmod(module)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
