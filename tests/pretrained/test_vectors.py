"""Each model's vectors, beside those of the pipeline on its own page."""

import numpy as np
import pytest
import torch
import transformers
from PIL import Image

import spanseek
from benchmarks.encoders.cost import least_cosine, plain_picture_loop
from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES
from spanseek_client import InvalidRequestError
from tests.pretrained.conftest import SENTENCES

SMALL = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}


@pytest.fixture
def paths(photos):
    return sorted((photos / "train" / "flower").iterdir())


def ours(paths, encoder, **options):
    return spanseek.read(*paths, encoder=encoder, **options)[0].samples


def opened(paths):
    return [Image.open(path).convert("RGB") for path in paths]


def test_dinov2(paths):
    threads, theirs = torch.get_num_threads(), plain_picture_loop()(paths)
    assert ours(paths, FOR_PICTURES) == pytest.approx(theirs, abs=1e-3)
    assert torch.get_num_threads() == threads


def test_a_smaller_size_keeps_the_proportions_of_the_crop(paths):
    sizes = {"size": {"shortest_edge": 128}, "crop_size": {"height": 112, "width": 112}}
    processor = transformers.AutoImageProcessor.from_pretrained(FOR_PICTURES, **sizes)
    with torch.inference_mode():
        model = transformers.AutoModel.from_pretrained(FOR_PICTURES)
        theirs = model(**processor(opened(paths), return_tensors="pt")).pooler_output.numpy()
    assert least_cosine(ours(paths, FOR_PICTURES, size=112), theirs) > 0.99999
    with pytest.raises(InvalidRequestError, match="at --size 4 failed"):
        ours(paths, FOR_PICTURES, size=4)


def test_minilm_by_the_mean_of_its_tokens(random):
    """Its page also gives this way, which needs no sentence-transformers."""
    words = " ".join(text for texts in SENTENCES.values() for text in texts).split()
    texts = [" ".join(random.choice(words, size)) for size in (*random.integers(1, 30, 40), 400)]
    tokens = transformers.AutoTokenizer.from_pretrained(FOR_SENTENCES)(
        texts, padding=True, truncation=True, max_length=256, return_tensors="pt"
    )
    model, theirs = transformers.AutoModel.from_pretrained(FOR_SENTENCES), []
    with torch.inference_mode():
        for ids, count in zip(tokens["input_ids"], tokens["attention_mask"].sum(1), strict=True):
            mean = model(ids[None, :count]).last_hidden_state[0].mean(0)
            theirs.append((mean / mean.norm()).numpy())
    with pytest.warns(UserWarning, match="count only up to it: 1$"):
        sets = spanseek.read(text=texts, encoder=FOR_SENTENCES)
    assert np.vstack([each.samples for each in sets]) == pytest.approx(np.array(theirs), abs=1e-5)


def saved(folder, model, processor):
    torch.manual_seed(0)
    for each in (model := model().eval(), processor):
        each.save_pretrained(folder)
    return model, processor


def test_a_classifier_gives_its_class_token_and_not_a_pooler_that_it_never_had(paths, tmp_path):
    config = transformers.ViTConfig(intermediate_size=32, **SMALL)
    model, processor = saved(
        tmp_path / "vit",
        lambda: transformers.ViTForImageClassification(config),
        transformers.ViTImageProcessorPil(),
    )
    with torch.inference_mode():
        states = model.vit(**processor(opened(paths), return_tensors="pt")).last_hidden_state
    assert ours(paths, tmp_path / "vit") == pytest.approx(states[:, 0].numpy(), abs=1e-4)
    assert ours(paths, tmp_path / "vit", size=96).shape == (5, 32)

    config.num_hidden_layers = 3
    config.save_pretrained(tmp_path / "vit")
    with pytest.raises(InvalidRequestError, match="lacks some of its weights"):
        ours(paths, tmp_path / "vit")


def test_a_convolutional_network_gives_its_pooled_channels(paths, tmp_path):
    config = transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8, 16], depths=[1, 1])
    processor = transformers.ConvNextImageProcessorPil(size={"shortest_edge": 64})
    saved(tmp_path / "net", lambda: transformers.ResNetForImageClassification(config), processor)
    theirs = plain_picture_loop(str(tmp_path / "net"))(paths)
    assert ours(paths, tmp_path / "net") == pytest.approx(theirs, abs=1e-4)
    assert ours(paths, tmp_path / "net", size=32).shape == (5, 16)
