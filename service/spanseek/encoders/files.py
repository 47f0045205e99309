"""The files that make up a model: which of them count, what they say, and their digest.

The libraries are shown these files and no others, so they can find no code and no pickle.
"""

import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spanseek.encoders.encoder import Medium, refused
from spanseek.native.scratch import temporary_folder

# Collections store digests, so neither this choice of files nor the sum may ever change.
_MODULE = r"(?:(?:[a-z]+_)?\d+_\w+/)?"  # such as 1_Pooling/
_WEIGHTS = re.compile(rf"{_MODULE}model(?:-\d+-of-\d+)?\.safetensors")
_VOCABULARY = re.compile(
    rf"{_MODULE}(?:tokenizer\.json|vocab\.(?:txt|json)|merges\.txt|bpe\.codes|[\w.]+\.model)"
)
_SETTINGS = re.compile(
    rf"{_MODULE}(?:config|modules|config_sentence_transformers|special_tokens_map|added_tokens"
    r"|model\.safetensors\.index|(?:sentence_[\w-]+|tokenizer|(?:pre)?processor|router)_config)\.json"
)
_PICKLES = (".bin", ".pt", ".pth", ".ckpt", ".pkl")
_OWN_CODE = ("auto_map", "custom_pipelines", "quantization_config", "kernel_config", "use_kernels")
_OTHER_FILES = ("tokenizer_name_or_path", "transformers_weights", "gguf_file", "adapter_kwargs")
_ARGUMENTS = re.compile(r"(?:model|tokenizer|processor|config)_(?:kw)?args")
_WORDS = ("dtype", "torch_dtype", "padding_side", "truncation_side", "attn_implementation")
_KERNEL = re.compile(r"_?(?:attn|experts)_implementation(?:_internal)?")
_BUILT_IN = (None, "eager", "sdpa")  # other kernels may be fetched from the hub


def is_weights(name: str) -> bool:
    return bool(_WEIGHTS.fullmatch(name))


def wanted_files(model: str, names: Iterable[str]) -> list[str]:
    """Those that count, of all that a folder or a repository holds."""
    names = sorted(names)
    patterns = _WEIGHTS, _VOCABULARY, _SETTINGS
    wanted = [name for name in names if any(each.fullmatch(name) for each in patterns)]
    safe = {name.rpartition("/")[0] for name in wanted if is_weights(name)}
    for folder, _, name in (name.rpartition("/") for name in names):
        is_read = not folder or re.fullmatch(_MODULE, f"{folder}/")
        if is_read and name.endswith(_PICKLES) and folder not in safe:
            raise refused(
                f"{model} has its weights only as a pickle, {name}, which is never loaded; use a "
                "model that has them as model.safetensors"
            )
    if not safe:
        raise refused(f"{model} is no model that transformers saved: it has no model.safetensors")
    return wanted


def _entries(document: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(document, dict):
        yield from document.items()
    if isinstance(document, dict | list):
        for inner in document.values() if isinstance(document, dict) else document:
            yield from _entries(inner)


def _names_code(name: str, key: str, value: Any) -> bool:
    if (name, key) == ("modules.json", "type") or (key == "types" and isinstance(value, dict)):
        classes = value.values() if key == "types" else [value]
        return not all(str(each).startswith("sentence_transformers.") for each in classes)
    if key == "activation_function" and "." in str(value):
        return not str(value).startswith("torch.nn.")
    return value not in _BUILT_IN if _KERNEL.fullmatch(key) else key in _OWN_CODE and bool(value)


def _names_files(name: str, key: str, value: Any) -> bool:
    """The arguments that a model's settings pass to the loaders may be numbers or flags."""
    if (name, key) == ("modules.json", "path"):
        return bool(value) and not re.fullmatch(_MODULE, f"{value}/")
    if _ARGUMENTS.fullmatch(key):
        return any(isinstance(each, str) and own not in _WORDS for own, each in _entries(value))
    return key in _OTHER_FILES and bool(value)


def _check_settings(model: str, name: str, document: Any) -> None:
    for key, value in _entries(document):
        if _names_code(name, key, value):
            raise refused(f"{model} needs code of its own, which is never run: {name} sets {key}")
        if _names_files(name, key, value):
            raise refused(f"{model} needs files other than its own: {name} sets {key}")
    if name.endswith("index.json"):
        for shard in document.get("weight_map", {}).values():
            if not is_weights(str(shard)):
                raise refused(f"{model} needs files other than its own: {name} names {shard}")


def medium_of(model: str, folder: Path, names: list[str]) -> Medium:
    """What a model takes. This also checks all that can be told without its weights."""
    settings = {}
    for name in filter(_SETTINGS.fullmatch, names):
        try:
            settings[name] = json.loads((folder / name).read_bytes())
            _check_settings(model, name, settings[name])
        except (ValueError, AttributeError, RecursionError) as error:
            raise refused(f"{model} is damaged: {name} cannot be read ({error})") from None
    keys = {key for key, _ in _entries(list(settings.values()))}
    sees = bool(keys & {"image_mean", "image_processor_type", "vision_config"})
    reads = any(map(_VOCABULARY.fullmatch, names)) or "text_config" in keys
    if sees and reads:
        raise refused(f"{model} joins text and pictures, and such models are not supported")
    if "pretrained_cfg" in keys:
        raise refused(f"{model} is a model of timm; use one in the format of transformers")
    if "sampling_rate" in keys or not (sees or reads):
        raise refused(f"{model} takes neither pictures nor sentences, or lacks its preprocessing")
    return "pictures" if sees else "sentences"


def names_in(folder: Path) -> list[str]:
    paths = (*folder.glob("*"), *folder.glob("*/*"))
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


@dataclass(frozen=True)
class ModelFiles:
    name: str
    folder: Path
    names: tuple[str, ...]
    medium: Medium
    digest: str
    """The same wherever the files lie, and whatever else lies beside them."""
    revision: str | None

    @classmethod
    def of(cls, name: str, folder: Path, revision: str | None = None) -> "ModelFiles":
        names, digest = wanted_files(name, names_in(folder)), hashlib.sha256()
        medium = medium_of(name, folder, names)
        for each in names:
            with (folder / each).open("rb") as file:
                own = hashlib.file_digest(file, "sha256").hexdigest()
            digest.update(f"{own}  {each}\n".encode())
        return cls(name, folder, tuple(names), medium, digest.hexdigest(), revision)

    @contextmanager
    def alone(self) -> Iterator[str]:
        """A folder that holds nothing but these files."""
        with tempfile.TemporaryDirectory(
            prefix="spanseek-model-", dir=temporary_folder(), ignore_cleanup_errors=True
        ) as scratch:
            for name in self.names:
                (link := Path(scratch, name)).parent.mkdir(exist_ok=True)
                if link.name == "tokenizer_config.json":  # which often has its maker's paths
                    own = json.loads((self.folder / name).read_bytes()).items()
                    kept = {key: value for key, value in own if not key.endswith("_file")}
                    link.write_text(json.dumps(kept))
                    continue
                try:
                    link.symlink_to(self.folder / name)
                except OSError:  # on Windows, where that is a privilege
                    shutil.copyfile(self.folder / name, link)
            yield scratch
