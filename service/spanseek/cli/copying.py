"""`spanseek copy`"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanseek.backends.milvus.address import Address
from spanseek.cli import milvus as options
from spanseek.cli import settings
from spanseek.cli.cautions import printing_notes
from spanseek.cli.connect import Data, Url, connect, finish_indexing, require_folder
from spanseek.cli.tables import doing, progress_bar
from spanseek.native.system import require_unix
from spanseek_client import Client, InvalidRequestError, NotFoundError
from spanseek_client.protocol.files import read_pieces
from spanseek_client.protocol.values import as_name

if TYPE_CHECKING:
    from spanseek.model.backend import Catalog, ItemBatch
    from spanseek.model.manifest import Manifest

    Source = tuple[Manifest, int, Iterator[ItemBatch]]


def _option(text: str, panel: str = "Copy to another store") -> Any:
    return typer.Option(help=text, rich_help_panel=panel)


def _from_server(url: str | None, name: str, stack: ExitStack) -> "Source":
    """A server sends a snapshot, which is checked to its end before any of it is used."""
    from spanseek.engine.snapshot import SnapshotReader
    from spanseek.model.meter import Meter

    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "snapshot.tar"
    with connect(url, None) as db:
        db.collection(name).snapshot(path)
        limits = db.limits()
    rehearsal, snapshot = (SnapshotReader(read_pieces(path), name, Meter(limits)) for _ in range(2))
    count = sum(len(records) for records, _ in rehearsal.parts())
    return snapshot.manifest, count, snapshot.parts()


def _from_catalog(catalog: "Catalog", name: str) -> "Source":
    from spanseek.engine.transfer import parts_of

    if (backend := catalog.get(name)) is None:
        raise NotFoundError(f"there is no collection {name!r}")
    manifest = backend.manifest
    return manifest, backend.count(), parts_of(backend, manifest)


def _move(source: "Source", catalog: "Catalog", name: str, resume: bool) -> None:
    from spanseek.engine.transfer import fill, open_target

    manifest, count, parts = source
    target = open_target(catalog, name, manifest, resume)
    with progress_bar("Copying") as advance:
        seen, written = fill(target, parts, lambda done: advance(done, count, done))
    skipped = f"; {seen - written:,} were there already" if seen > written else ""
    print(f"Copied {written:,} items to {name}{skipped}.")
    if (extra := target.count() - seen) > 0:
        print(f"It also holds {extra:,} that the source does not; they were left alone.")


def copy(
    source: Annotated[str, typer.Argument(help="The collection to copy.")],
    name: Annotated[
        str | None, typer.Argument(help="The name of the copy. In another store: the same.")
    ] = None,
    feature_map: settings.FeatureMap = None,
    features: settings.Features = None,
    probes: settings.Probes = None,
    omega: settings.Omega = None,
    metric: settings.DefaultMetric = None,
    weighting: settings.Weighting = None,
    classifier: settings.Classifier = None,
    neighbors: settings.Neighbors = None,
    reject_distance: settings.RejectDistance = None,
    seed: settings.Seed = None,
    keep_samples: settings.KeepSamples = None,
    rank: Annotated[
        int | None,
        _option("Cut items to this many directions.", "Settings"),
    ] = None,
    url: Url = None,
    data: Data = None,
    milvus: Annotated[str | None, _option("A Milvus URI, with no server.", "Where")] = None,
    to_data: Annotated[Path | None, _option("A data folder that no server has open.")] = None,
    to_milvus: Annotated[str | None, _option("A Milvus URI.")] = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Go on with a copy that was cut short, or bring one up to date.",
            rich_help_panel="Copy to another store",
        ),
    ] = False,
    milvus_token: options.Token = None,
    milvus_database: options.Database = None,
    milvus_ca_file: options.CaFile = None,
    milvus_certfile: options.Certfile = None,
    milvus_keyfile: options.Keyfile = None,
    milvus_nprobe: options.Nprobe = None,
    milvus_shards: options.Shards = 1,
) -> None:
    """Copy a collection into new settings, or to or from Milvus, with no second upload."""
    changes = settings.given(
        feature_map=feature_map,
        features=features,
        probes=probes,
        omega=omega,
        metric=metric,
        weighting=weighting,
        classifier=classifier,
        neighbors=neighbors,
        reject_distance=reject_distance,
        seed=seed,
        keep_samples=keep_samples,
        rank=rank,
    )
    moves = bool(to_data or to_milvus)
    if sum(map(bool, (url, data, milvus))) > 1 or (to_data and to_milvus):
        raise InvalidRequestError(
            "give one of --url, --data and --milvus, and one of --to-data and --to-milvus"
        )
    if moves and changes:
        raise InvalidRequestError("a copy to another store keeps its settings; change them first")
    if not moves and (resume or name is None):
        what = "--resume needs" if resume else "give the copy a name, or"
        raise InvalidRequestError(f"{what} --to-data or --to-milvus")
    source, name = as_name(source), as_name(name or source)
    access = milvus_token, milvus_database, milvus_ca_file, milvus_certfile, milvus_keyfile

    if moves or milvus:
        require_unix()
    if milvus and Address(milvus).is_file and not Path(milvus).is_file():
        raise NotFoundError(f"there is no Milvus Lite file {milvus}")

    def opened(folder: Path | None, uri: str | None, *, write: bool = True) -> "Catalog":
        from spanseek.backends.local.catalog import LocalCatalog
        from spanseek.backends.local.follower.catalog import ReadOnlyCatalog

        catalog: Catalog
        if folder:
            catalog = LocalCatalog(folder) if write else ReadOnlyCatalog(folder)
        else:
            catalog = options.open_milvus(Address(uri or "", *access), milvus_nprobe, milvus_shards)
        return stack.enter_context(closing(catalog))

    with ExitStack() as stack:
        if not moves:
            if milvus:
                from spanseek.engine.engine import Engine

                db = Client._over(Engine(opened(None, milvus)))
            else:
                db = stack.enter_context(connect(url, data, write=True))
            with printing_notes(), doing("copying the items"):
                count = db.copy_collection(source, name, **changes).count()
            if data:
                finish_indexing(db.collection(name))
            print(f"Copied {count:,} items to {name}.")
            return
        if data:
            require_folder(data)
        if data or milvus:
            origin = _from_catalog(opened(data, milvus, write=False), source)
        else:
            origin = _from_server(url, source, stack)
        _move(origin, opened(to_data, to_milvus), name, resume)
