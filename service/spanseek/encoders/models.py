"""Finding a model by its name or its folder, and loading it when it is first needed."""

import functools
import importlib.util
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spanseek.encoders.encoder import Batch, Embedded, Encoder, Wanted, failed, unavailable
from spanseek.encoders.files import ModelFiles
from spanseek.native.cores import cores
from spanseek_client import InvalidRequestError

_LIBRARIES = ("torch", "transformers", "sentence_transformers", "huggingface_hub")
_NO_POOLING = "was not made to embed sentences and names no pooling, so its tokens are pooled"


def _require_libraries() -> None:
    for module in _LIBRARIES:
        if importlib.util.find_spec(module) is None:
            raise InvalidRequestError(
                f'an encoder needs {module}; in Spanseek\'s folder, run: pip install ".[encoders]"',
                code="missing_extra",
            )


def as_wanted(name: str) -> Wanted:
    """From a folder, or from a name on the hub, which may end in @ and a revision."""
    if os.path.isdir(folder := os.path.expanduser(name)) or name.startswith((".", "~", os.sep)):
        return Wanted(os.path.abspath(folder))
    name, _, revision = name.partition("@")
    return Wanted(name, revision or None)


def is_folder(wanted: Wanted) -> bool:
    return os.path.isabs(wanted.name)


def locate(wanted: Wanted) -> ModelFiles:
    """A model's files, which are downloaded if need be."""
    _require_libraries()
    if not is_folder(wanted):
        from spanseek.encoders.hub import fetch

        return fetch(wanted)
    if not os.path.isdir(wanted.name):
        raise unavailable(f"there is no folder {wanted.name}; --encoder says where the model is")
    return ModelFiles.of(wanted.name, Path(wanted.name))


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InvalidRequestError:
        raise
    except Exception as error:
        raise failed(name, error) from error


def load(files: ModelFiles) -> Callable[[Batch], Embedded]:
    model: Callable[[Batch], Embedded]
    with _explained(files.name), files.alone() as folder:
        if files.medium == "pictures":
            from spanseek.encoders.pictures import PictureModel

            model = PictureModel(files.name, folder)
        else:
            from spanseek.encoders.sentences import SentenceModel

            model = SentenceModel(folder)

    def embed(batch: Batch) -> Embedded:
        with _explained(f"{files.name} at --size {batch.side}" if batch.side else files.name):
            return model(batch)

    return embed


_loaded = functools.lru_cache(maxsize=2)(load)  # for a program that reads again and again


def encoder_of(files: ModelFiles) -> Encoder:
    """Its batches keep every core busy for some seconds."""
    at_once = max(32, 8 * cores()) * (1 if files.medium == "pictures" else 32)
    has_pooling = files.medium == "pictures" or "modules.json" in files.names
    return Encoder(
        files.name,
        lambda batch: _loaded(files)(batch),
        at_once,
        files.medium,
        files.revision,
        files.digest,
        None if has_pooling else f"{files.name} {_NO_POOLING} in the usual way",
    )


def find(wanted: Wanted) -> Encoder:
    return encoder_of(locate(wanted))
