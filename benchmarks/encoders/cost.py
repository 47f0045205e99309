"""Embedding beside a plain loop over each model's documented pipeline, and what the cache saves."""

import csv
import functools
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import spanseek
from benchmarks import datasets
from benchmarks.encoders.commands import run
from benchmarks.measure import data_folder, seconds
from benchmarks.reading import measured_add
from benchmarks.report import Report, figure, print_table
from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES

Embed = Callable[[Sequence[Any]], NDArray[Any]]

_BATCH, _TURNS = 32, 3
_PICTURES_A_TURN, _SENTENCES_A_TURN, _MANY_SENTENCES = 96, 2048, 100_000


def plain_picture_loop(name: str = FOR_PICTURES) -> Embed:
    """As DINOv2's page shows it, in batches."""
    import torch
    from transformers import AutoImageProcessor, AutoModel

    processor, model = AutoImageProcessor.from_pretrained(name), AutoModel.from_pretrained(name)

    def embed(paths: Sequence[Path]) -> NDArray[Any]:
        parts = []
        for at in range(0, len(paths), _BATCH):
            images = [Image.open(path).convert("RGB") for path in paths[at : at + _BATCH]]
            with torch.inference_mode():
                output = model(**processor(images=images, return_tensors="pt"))
            parts.append(output.pooler_output.flatten(1).numpy())
        return np.concatenate(parts)

    return embed


def _plain_sentence_loop() -> Embed:
    """The library's own call, which batches sentences by their lengths."""
    from sentence_transformers import SentenceTransformer

    return functools.partial(SentenceTransformer(FOR_SENTENCES).encode, batch_size=_BATCH)


def _of_pictures(paths: Sequence[Path], **options: Any) -> NDArray[Any]:
    sets = spanseek.read(*paths, encoder=FOR_PICTURES, each_row=True, **options)
    return np.concatenate([each.vectors for each in sets])


def _of_sentences(sentences: Sequence[str]) -> NDArray[Any]:
    sets = spanseek.read(text=sentences, encoder=FOR_SENTENCES)
    return np.concatenate([each.vectors for each in sets])


def _sentences() -> list[list[str]]:
    with datasets.banking("train").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))[1:]


def least_cosine(ours: NDArray[Any], theirs: NDArray[Any]) -> float:
    lengths = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    return float(((ours * theirs).sum(axis=1) / lengths).min())


def _in_turns(
    ways: dict[str, Embed], inputs: list[Any], step: int
) -> dict[str, tuple[float, float]]:
    """Each way's inputs a second in its median turn, and its least cosine to the first way.

    Every turn has new inputs, and the models are loaded before the first.
    """
    times, vectors = {name: list[float]() for name in ways}, {name: list[Any]() for name in ways}
    for embed in ways.values():
        embed(inputs[-8:])
    for turn in range(_TURNS):
        for name, embed in ways.items():
            start = time.perf_counter()
            vectors[name].append(embed(inputs[turn * step : (turn + 1) * step]))
            times[name].append(time.perf_counter() - start)
    first, *_ = joined = [np.concatenate(each) for each in vectors.values()]
    return {
        name: (step / float(np.median(times[name])), least_cosine(own, first))
        for name, own in zip(ways, joined, strict=True)
    }


def speed(report: Report) -> None:
    """Pictures and sentences a second, with an empty cache."""
    random, rows = np.random.default_rng(0), []
    with data_folder() as folder, patch.dict(os.environ, SPANSEEK_CACHE_DIR=str(folder)):
        views = [view for each in datasets.photographs(folder) for view in sorted(each.iterdir())]
        pictures: dict[str, Embed] = {
            "A plain loop": plain_picture_loop(),
            "Spanseek": _of_pictures,
            "Spanseek, --size 112": functools.partial(_of_pictures, size=112),
        }
        texts = random.permutation(sorted({text.strip() for text, _ in _sentences()})).tolist()
        sentences = {"A plain loop": _plain_sentence_loop(), "Spanseek": _of_sentences}
        for medium, found in {
            "Pictures": _in_turns(pictures, views, _PICTURES_A_TURN),
            "Sentences": _in_turns(sentences, texts, _SENTENCES_A_TURN),
        }.items():
            plain = found["A plain loop"][0]
            report.at_least(f"{medium} against a plain loop", found["Spanseek"][0] / plain, 1)
            report.at_least(f"{medium}: least cosine", found["Spanseek"][1], 0.999, "")
            rows += [
                (medium, name, figure(rate), f"{rate / plain:.2f}×", f"{cosine:.6f}")
                for name, (rate, cosine) in found.items()
            ]
    print_table("Embedding", ("Input", "Way", "A second", "Speed", "Least cosine"), rows)


def again(report: Report) -> None:
    """The same command twice, from its start to its end."""
    rows = []
    with data_folder() as folder:
        cups = next(each for each in datasets.photographs(folder) if "cup" in each.name).parent
        for name, path, model in (
            ("410 photographs", cups, FOR_PICTURES),
            ("10,003 sentences", datasets.banking("train"), FOR_SENTENCES),
        ):
            command = "add", path, "--encoder", model, "--collection", path.stem, "--data"
            first, second = (
                seconds(
                    functools.partial(run, *command, folder / data, SPANSEEK_CACHE_DIR=str(folder))
                )
                for data in ("first", "second")
            )
            report.at_most(f"{name}: a second run", second / first, 0.1)
            rows.append((name, f"{figure(first)} s", f"{figure(second)} s"))
    print_table("`spanseek add`, twice", ("Files", "First", "Second"), rows)


def memory(report: Report) -> None:
    """The peak of `spanseek add` on 100,000 different sentences, with an empty cache."""
    known = _sentences()
    with data_folder() as folder, patch.dict(os.environ, SPANSEEK_CACHE_DIR=str(folder)):
        with (folder / "many.csv").open("w", newline="", encoding="utf-8") as file:
            rows = (known[at % len(known)] for at in range(_MANY_SENTENCES))
            numbered = ([f"{text} {at}", intent] for at, (text, intent) in enumerate(rows))
            csv.writer(file).writerows([["text", "category"], *numbered])
        _, peak = measured_add(folder / "many.csv", "--encoder", FOR_SENTENCES)
    report.at_most(f"{_MANY_SENTENCES:,} sentences: peak memory", peak / 1e6, 2000, " MB")
