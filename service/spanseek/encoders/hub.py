"""Models from Hugging Face, through its library and in its cache."""

import glob
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

import huggingface_hub as hub
from huggingface_hub import errors, utils

from spanseek.encoders.encoder import Wanted, unavailable
from spanseek.encoders.files import ModelFiles, is_weights, medium_of, wanted_files
from spanseek_client import InvalidRequestError

_PATIENCE = 5.0  # seconds
_SAID_NO = (401, 403, 404)


def _cached(name: str, revision: str | None) -> ModelFiles | None:
    """Whatever is there of that revision, unless it is plainly not whole."""
    for first in ("config.json", "modules.json"):
        if isinstance(path := hub.try_to_load_from_cache(name, first, revision=revision), str):
            with suppress(InvalidRequestError):
                return ModelFiles.of(name, Path(path).parent, Path(path).parent.name)
    return None


def _listing(name: str, revision: str | None) -> Any:
    """In a thread, as no timeout covers the look-up of a host's name."""
    answer = Future[Any]()

    def ask() -> None:
        try:
            answer.set_result(hub.model_info(name, revision=revision, timeout=_PATIENCE))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(_PATIENCE)


def _why_not(name: str, revision: str | None, error: Exception) -> InvalidRequestError:
    if isinstance(error, errors.RevisionNotFoundError):
        return unavailable(f"{name} has no revision {revision}")
    if isinstance(error, errors.GatedRepoError):
        return unavailable(f"{name} is gated; accept its terms at Hugging Face, and set HF_TOKEN")
    if getattr(getattr(error, "response", None), "status_code", None) in _SAID_NO:
        return unavailable(
            f"there is no folder {name}, and Hugging Face gives out no model of that name. A name "
            "includes its owner, as in facebook/dinov2-small, and a private model needs HF_TOKEN"
        )
    cause = " ".join(str(error).split())[:200] or f"no answer in {_PATIENCE:g} seconds"
    return unavailable(
        f"{name} has not been downloaded, and Hugging Face cannot be reached ({cause}). Connect to "
        "the network once, or give --encoder a folder that holds the model"
    )


def _download(name: str, revision: str | None, names: list[str]) -> Path:
    try:
        patterns = list(map(glob.escape, names))
        return Path(hub.snapshot_download(name, revision=revision, allow_patterns=patterns))
    except Exception as error:  # of the hub, of its HTTP library, or of the disk
        if isinstance(error, errors.GatedRepoError):
            raise _why_not(name, revision, error) from None
        raise unavailable(f"{name} could not be downloaded: {str(error)[:300]}") from error


def fetch(wanted: Wanted) -> ModelFiles:
    """A copy that has the digest wanted is whole, so that needs no network."""
    name, revision, digest = wanted
    try:
        utils.validate_repo_id(name)
    except ValueError:
        raise unavailable(f"there is no folder {name}, and that is no name of a model") from None
    if (cached := _cached(name, revision)) and cached.digest == digest:
        return cached
    try:
        listing = _listing(name, revision)
    except Exception as error:
        if cached:
            return cached
        raise _why_not(name, revision, error) from None
    names = wanted_files(name, (each.rfilename for each in listing.siblings or ()))
    if cached and (cached.revision, list(cached.names)) == (listing.sha, names):
        return cached
    # The small files come first, so that a model is refused before its weights are fetched.
    folder = _download(name, revision, [each for each in names if not is_weights(each)])
    medium_of(name, folder, names)
    return ModelFiles.of(name, _download(name, folder.name, names), folder.name)
