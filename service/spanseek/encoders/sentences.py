"""Models for sentences, run by sentence-transformers, which knows each one's pooling."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sentence_transformers import SentenceTransformer

from spanseek.encoders.devices import best_device, loading, run_parts
from spanseek.encoders.encoder import Batch, Embedded

_TOKENS = {"cpu": 768}  # in one pass, with the padding
_TOKENS_ON_GPU = 16_384


def _of_like_length(lengths: NDArray[Any], tokens: int) -> Iterator[NDArray[np.intp]]:
    """Positions, in parts that need little padding. The longest come first."""
    order, start = np.argsort(-lengths, kind="stable"), 0
    while start < len(order):
        end = start + max(1, tokens // max(1, int(lengths[order[start]])))
        yield order[start:end]
        start = end


class SentenceModel:
    def __init__(self, folder: str) -> None:
        self._device = best_device()
        with loading():
            self._model = SentenceTransformer(
                folder,
                device=self._device,
                local_files_only=True,
                trust_remote_code=False,
                model_kwargs={"use_safetensors": True, "dtype": torch.float32},
            )

    def _lengths(self, sentences: list[str]) -> NDArray[Any]:
        """In tokens. This also sets the tokenizer up, which threads must not do at once."""
        prompt = self._model.prompts.get(self._model.default_prompt_name)
        mask = self._model.preprocess(sentences, prompt=prompt).get("attention_mask")
        return np.ones(len(sentences), int) if mask is None else np.asarray(mask.sum(1))

    def __call__(self, batch: Batch) -> Embedded:
        lengths = self._lengths(batch.inputs)
        parts = list(_of_like_length(lengths, _TOKENS.get(self._device, _TOKENS_ON_GPU)))

        def run(part: NDArray[np.intp]) -> Any:
            sentences = [batch.inputs[at] for at in part]
            return self._model.encode(sentences, batch_size=len(part), show_progress_bar=False)

        vectors = np.concatenate(run_parts(run, parts, self._device), dtype=np.float32)
        cut = lengths >= (self._model.max_seq_length or math.inf)
        return Embedded(vectors[np.argsort(np.concatenate(parts))], cut)
