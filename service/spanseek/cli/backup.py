"""`spanseek snapshot`, `restore`, `export` and `check`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from spanseek.cli.connect import CollectionName, Data, Url, connect, finish_indexing, require_folder
from spanseek.cli.tables import doing
from spanseek.native.system import require_unix
from spanseek_client import NotFoundError
from spanseek_client.protocol.values import DEFAULT_COLLECTION


def _saved(collection: str, path: Path) -> None:
    print(f"Saved {collection} to {path} ({path.stat().st_size / 1e6:,.1f} MB).")


def snapshot(
    path: Annotated[Path, typer.Argument(help="The tar file to write.")],
    collection: CollectionName = DEFAULT_COLLECTION,
    url: Url = None,
    data: Data = None,
) -> None:
    """Back a collection up while it serves."""
    with connect(url, data) as db, doing("writing the snapshot"):
        db.collection(collection).snapshot(path)
    _saved(collection, path)


def restore(
    path: Annotated[Path, typer.Argument(help="A snapshot.", exists=True, dir_okay=False)],
    collection: CollectionName = DEFAULT_COLLECTION,
    url: Url = None,
    data: Data = None,
) -> None:
    """Create a collection from a snapshot."""
    with connect(url, data, create=True) as db:
        with doing("restoring the snapshot"):
            restored = db.restore(collection, path)
        print(f"Restored {restored.count():,} items as {collection}.")
        if data:
            finish_indexing(db.collection(collection))


def export(
    path: Annotated[Path, typer.Argument(help="The .npz file to write.")],
    collection: CollectionName = DEFAULT_COLLECTION,
    url: Url = None,
    data: Data = None,
) -> None:
    """Save a collection's ids, labels, metadata, bases and samples for NumPy."""
    with connect(url, data) as db, doing("writing the file"):
        db.collection(collection).export(path)
    _saved(collection, path)


def check(
    folder: Annotated[Path | None, typer.Argument(help="The same as --data.")] = None,
    data: Annotated[Path, typer.Option(envvar="SPANSEEK_DATA", help="A data folder.")] = Path(
        "spanseek-data"
    ),
) -> None:
    """Verify every record, basis, sample, code and probe in a data folder."""
    require_unix()
    require_folder(folder or data)
    from spanseek.backends.local.audit import audit
    from spanseek.backends.local.storage.folder import Folder

    intact, opened = True, Folder(folder or data)
    opened.require_data()
    for name in opened.names():
        with suppress(NotFoundError), doing(f"checking {name}"):  # its writer may delete it
            count, faults = audit(opened.collection(name))
            print("\n".join(faults) or f"{name}: {count:,} items, ok")
            intact &= not faults
    print("No damage found." if intact else "Damage found.")
    raise typer.Exit(0 if intact else 1)
