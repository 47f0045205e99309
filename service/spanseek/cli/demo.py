"""`spanseek demo`: a real server, real handwritten digits, and the SDK between them."""

import signal
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from spanseek.native.system import require_unix
from spanseek_client import Classification, Client, InvalidRequestError

_NEW_SETS = 20  # of each digit


def _right(votes: list[Classification], truth: NDArray[Any]) -> float:
    return float(np.mean([vote.label for vote in votes] == truth))


def _show_sets(db: Client) -> None:
    from spanseek.console.sample import RANK, SET_SIZE, add_sample, halves

    digits, (new, truth) = add_sample(db, "digits"), halves()[1].sets(_NEW_SETS)
    print(f"Indexed {digits.count():,} sets of {SET_SIZE} handwritten digits, each at rank {RANK}.")

    example = 3 * _NEW_SETS
    print(f"\nThe nearest to a set of {SET_SIZE} other images of a {truth[example]}:\n")
    print(f"  {'id':<16}{'label':>5}{'distance':>10}  principal angles")
    for hit in digits.query(samples=new[example], limit=5, angles=True).hits:
        angles = " ".join(f"{angle:3.0f}°" for angle in np.degrees(hit.angles or []))
        print(f"  {hit.id:<16}{hit.label:>5}{hit.distance:>10.3f}  {angles}")

    start = time.perf_counter()
    votes = digits.classify_batch(samples=new)
    each = 1000 * (time.perf_counter() - start) / len(new)
    print(f"\nClassified {len(new)} sets of images that were never indexed, in {each:.1f} ms each.")
    print(f"Accuracy: {_right(votes, truth):.1%}")


def _show_tuning(db: Client) -> None:
    from spanseek.console.sample import halves

    print("\nA harder task: one item for each digit, and one image as the query. Tuning ...")
    old, new = halves()
    sets = [old.images[old.labels == digit] for digit in range(10)]
    tuning = db.tune(sets, range(10), query_size=1)
    made = {"tuning_report": tuning.report, "preparation": {"size": [8, 8]}, **tuning.settings}
    collection = db.create_collection("one-for-each-digit", 64, seed=0, **made)
    collection.add(samples=sets, ids=[f"digit-{digit}" for digit in range(10)], labels=range(10))
    ours = _right(collection.classify_batch(samples=new.images[:, None]), new.labels)
    means = np.array([each.mean(axis=0) for each in sets])
    nearest_mean = (new.images @ means.T / np.linalg.norm(means, axis=1)).argmax(axis=1)
    print(f"\n  {'Tuned subspaces':<26}{ours:.1%} of {len(new.images)} new images")
    print(f"  {'Mean vectors, by cosine':<26}{np.mean(nearest_mean == new.labels):.1%}")


def _write_files(folder: Path) -> None:
    from spanseek.console.sample import halves

    folder.mkdir(parents=True, exist_ok=True)
    header = ",".join([*(f"pixel{at}" for at in range(64)), "digit"])
    for name, half in zip(("train.csv", "test.csv"), halves(), strict=True):
        if (path := folder / name).exists():
            raise InvalidRequestError(f"{path} exists already; give another folder")
        np.savetxt(path, np.column_stack(half), "%d", ",", header=header, comments="")
        print(f"Wrote {len(half.labels)} handwritten digits, one in each row, to {path}.")


def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Keep the service running.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Default: 8000 with --serve, or else any free port."),
    ] = None,
    files: Annotated[
        Path | None, typer.Option(help="Only write the digits into this folder, as two tables.")
    ] = None,
) -> None:
    """Index and classify sets of handwritten digits, in a temporary folder."""
    if files:
        if serve or port is not None:
            raise InvalidRequestError("--files starts no server, so it takes no --serve or --port")
        _write_files(files)
        return
    require_unix()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print("Starting Spanseek ...", flush=True)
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
            _show_sets(db)
            _show_tuning(db)
        if serve:
            print(
                f"\nThe console is at {url} and the API reference at /docs. Ctrl-C stops.",
                flush=True,
            )
            with suppress(KeyboardInterrupt):
                threading.Event().wait()
