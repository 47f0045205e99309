"""Models for pictures, run by transformers."""

import inspect
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from transformers import AutoConfig, AutoImageProcessor, AutoModel

from spanseek.encoders.devices import best_device, loading, run_parts
from spanseek.encoders.encoder import Batch, Embedded, refused

_PART = {"cpu": 4}  # pictures in one pass; more would not stay in a core's cache
_PART_ON_GPU = 64
_LOCAL = {"local_files_only": True, "trust_remote_code": False}


class PictureModel:
    """The vector is the model's pooled output, or else its class token, or else its mean."""

    def __init__(self, name: str, folder: str) -> None:
        with loading(quietly=True):
            config = AutoConfig.from_pretrained(folder, **_LOCAL)
            if config.is_encoder_decoder:
                raise refused(f"{name} is made for a task, and gives no vector for a picture")
            if hasattr(config, "mask_ratio"):  # a masked autoencoder hides patches at random
                config.mask_ratio = 0.0
            self._processor = AutoImageProcessor.from_pretrained(folder, **_LOCAL)
            model, report = AutoModel.from_pretrained(
                folder,
                config=config,
                use_safetensors=True,
                dtype=torch.float32,
                output_loading_info=True,
                **_LOCAL,
            )
        # Missing weights are made up at random. A classifier's files often lack the pooler's.
        missing = sorted(report["missing_keys"])
        if needed := [key for key in missing if "pooler" not in key and "mask_token" not in key]:
            raise refused(f"{name} lacks some of its weights, such as {needed[0]}")
        self._has_pooler = not any("pooler" in key for key in missing)
        self._has_class_token = any("cls_token" in key for key, _ in model.named_parameters())
        self._stretches = "interpolate_pos_encoding" in inspect.signature(model.forward).parameters
        self._device = best_device()
        self._model = model.eval().to(self._device)
        self._side = self._pixels([Image.new("RGB", (64, 64))], {}).shape[-1]

    def _pixels(self, pictures: list[Image.Image], sizes: dict[str, Any]) -> Any:
        return self._processor(images=pictures, return_tensors="pt", **sizes)["pixel_values"]

    def _sizes(self, side: int | None) -> dict[str, Any]:
        """The model's own resizing and cropping, in proportion."""
        if side in (None, self._side):
            return {}
        own = {name: getattr(self._processor, name, None) for name in ("size", "crop_size")}
        return {
            name: {key: round(each * side / self._side) for key, each in dict(size).items() if each}
            for name, size in own.items()
            if size
        }

    def _pooled(self, output: Any) -> Any:
        if self._has_pooler and getattr(output, "pooler_output", None) is not None:
            return output.pooler_output.flatten(1)
        states = output.last_hidden_state
        if states.ndim == 4:  # channels x height x width
            return states.mean((2, 3))
        return states[:, 0] if self._has_class_token else states.mean(1)

    def __call__(self, batch: Batch) -> Embedded:
        sizes, step = self._sizes(batch.side), _PART.get(self._device, _PART_ON_GPU)
        options = {"interpolate_pos_encoding": True} if sizes and self._stretches else {}

        def run(pictures: list[Image.Image]) -> NDArray[np.float32]:
            with torch.inference_mode():
                pixels = self._pixels(pictures, sizes).to(self._device)
                output = self._model(pixel_values=pixels, **options)
                return np.array(self._pooled(output).cpu().numpy(), np.float32)

        parts = [batch.inputs[at : at + step] for at in range(0, len(batch.inputs), step)]
        return Embedded.whole(np.concatenate(run_parts(run, parts, self._device)))
