"""The recipes that need a model, on the data that they name."""

import shutil

import pytest

from benchmarks import datasets
from tests.project.pages import WITH_MODELS, recipes, run_page


def photographs(folder):
    for at, own in enumerate(datasets.photographs(folder / "all")):
        side, category = "train" if at % 10 < 7 else "test", own.parent.name
        (place := folder / "photos" / side / category).mkdir(parents=True, exist_ok=True)
        for view in sorted(own.iterdir())[10::12]:
            shutil.copy(view, place)


def sentences(folder):
    for part in ("train", "test"):
        shutil.copy(datasets.banking(part), folder / f"{part}.csv")


@pytest.mark.parametrize("title", WITH_MODELS)
def test_recipes_give_what_they_promise(title, server, remote, tmp_path):
    if prepare := {"Photographs": photographs, "Sentences": sentences}.get(title):
        prepare(tmp_path)
    run_page(recipes()[title], tmp_path, server.url)
