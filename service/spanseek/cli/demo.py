"""`spanseek demo`: a real server, real handwritten digits, and the SDK between them."""

import signal
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from spanseek.native.system import require_unix
from spanseek_client import Client

_SET_SIZE, _RANK = 8, 4
_STORED_SETS, _NEW_SETS = 100, 20  # of each digit


def _digit_sets() -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """Sets to store and sets to classify, with their digits. No image is on both sides."""
    from sklearn.datasets import load_digits

    images, digits = load_digits(return_X_y=True)
    random = np.random.default_rng(0)
    sides = []
    halves = np.array_split(range(len(images)), 2)
    for half, count in zip(halves, (_STORED_SETS, _NEW_SETS), strict=True):
        labels = np.repeat(np.arange(10), count)
        members = [random.choice(half[digits[half] == label], _SET_SIZE, False) for label in labels]
        sides.append((images[np.array(members)], labels))
    return sides


def _show(db: Client) -> None:
    (stored, labels), (new, truth) = _digit_sets()
    digits = db.create_collection(
        "digits", dim=64, rank=_RANK, seed=0, preparation={"size": [8, 8]}
    )
    ids = [f"digit-{label}/set-{at % _STORED_SETS:02}" for at, label in enumerate(labels)]
    digits.add(samples=stored, ids=ids, labels=labels)
    print(f"Indexed {len(ids):,} sets of {_SET_SIZE} handwritten digits as rank-{_RANK} subspaces.")

    example = 3 * _NEW_SETS
    print(f"\nThe nearest to a set of {_SET_SIZE} other images of a {truth[example]}:\n")
    print(f"  {'id':<16}{'label':>5}{'distance':>10}  principal angles")
    for hit in digits.query(samples=new[example], limit=5, angles=True).hits:
        angles = " ".join(f"{angle:3.0f}°" for angle in np.degrees(hit.angles or []))
        print(f"  {hit.id:<16}{hit.label:>5}{hit.distance:>10.3f}  {angles}")

    start = time.perf_counter()
    votes = digits.classify_batch(samples=new)
    each = 1000 * (time.perf_counter() - start) / len(new)
    right = sum(vote.label == label for vote, label in zip(votes, truth, strict=True))
    print(f"\nClassified {len(new)} sets of images that were never indexed, in {each:.1f} ms each.")
    print(f"Accuracy: {right / len(new):.1%} ({right} of {len(new)})")


def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Keep the service running.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Default: 8000 with --serve, or else any free port."),
    ] = None,
) -> None:
    """Index and classify sets of handwritten digits, in a temporary folder."""
    require_unix()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print("Starting Spanseek (a first start compiles the kernels) ...", flush=True)
    from spanseek.api import server
    from spanseek.backends.local.catalog import LocalCatalog
    from spanseek.console.routes import Console
    from spanseek.engine.engine import Engine

    with (
        server.listen("127.0.0.1", (8000 if serve else 0) if port is None else port) as listener,
        tempfile.TemporaryDirectory(prefix="spanseek-demo-") as data,
        closing(Engine(LocalCatalog(data))) as engine,
        server.serving_in_background(engine, Console(engine), listener) as url,
    ):
        with Client(url) as db:
            _show(db)
        if serve:
            print(
                f"\nThe console is at {url} and the API reference at /docs. Ctrl-C stops.",
                flush=True,
            )
            with suppress(KeyboardInterrupt):
                threading.Event().wait()
