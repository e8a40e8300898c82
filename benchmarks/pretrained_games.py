"""Games of 14 words and of 14 segments on pretrained models, each with the worth of every coalition."""

from functools import cache
from math import comb

import common  # noqa: F401
import numpy as np
import torch

PLAYERS = 14
COALITIONS = (np.arange(2**PLAYERS)[:, None] >> np.arange(PLAYERS) & 1).astype(bool)
SENTENCES = {
    "thin plot": "The plot is thin, but the acting is not bad and the music soars.",
    "wanted to love": "I wanted to love this film, yet it never quite earns its long ending.",
}
#: Of those that scikit-image ships.
PHOTOGRAPHS = ("chelsea",)

torch.set_num_threads(1)


@cache
def sentiment():
    from transformers import pipeline

    return pipeline("text-classification", "distilbert/distilbert-base-uncased-finetuned-sst-2-english")


@cache
def resnet():
    import timm

    return timm.create_model("resnet18.a1_in1k", pretrained=True).eval()


def text_logits(sentence, coalitions):
    """Words that are left out become the mask token."""
    classifier = sentiment()
    texts = [
        " ".join(np.where(known, sentence.split(), classifier.tokenizer.mask_token)) for known in coalitions
    ]
    with torch.no_grad():
        return classifier.model(**classifier.tokenizer(texts, padding=True, return_tensors="pt")).logits


@cache
def photograph(name):
    """The network's input, channels first, and 14 superpixels from scikit-image."""
    import timm
    from PIL import Image
    from skimage import data, segmentation

    prepare = timm.data.create_transform(**timm.data.resolve_model_data_config(resnet()))
    image = prepare(Image.fromarray(getattr(data, name)()))
    pixels = image.permute(1, 2, 0).numpy()
    tries = (
        segmentation.slic(pixels, asked, compactness, start_label=0)
        for compactness in range(10, 60, 2)
        for asked in (16, 25)
    )
    return image, next(labels for labels in tries if labels.max() + 1 == PLAYERS)


def image_logits(name, coalitions):
    """Segments that are left out get the image's mean colour. The first column is the top class, the second all others."""
    image, segments = photograph(name)
    known = torch.tensor(coalitions[:, segments])[:, None]
    with torch.no_grad():
        logits = resnet()(torch.where(known, image, image.mean((1, 2), keepdim=True)))
    top = top_class(name)
    others = torch.cat([logits[:, :top], logits[:, top + 1 :]], dim=1).logsumexp(dim=1)
    return torch.stack([logits[:, top], others], dim=1)


@cache
def top_class(name):
    with torch.no_grad():
        return int(resnet()(photograph(name)[0][None]).argmax())


def all_logits(folder, name):
    """Two logits for each coalition. They take 5 to 25 minutes, so they are kept in `folder`."""
    path = folder / f"{name.replace(' ', '_')}.npy"
    if not path.exists():
        batches = np.split(COALITIONS, len(COALITIONS) // (64 if name in SENTENCES else 8))
        logits = [
            text_logits(SENTENCES[name], batch) if name in SENTENCES else image_logits(name, batch)
            for batch in batches
        ]
        np.save(path, torch.cat(logits).double().numpy())
    return np.load(path)


def shapley_values(worths):
    """By the definition, from the worth of each of `COALITIONS`."""
    weights = np.array([1 / (PLAYERS * comb(PLAYERS - 1, size)) for size in range(PLAYERS)])
    values = []
    for player in range(PLAYERS):
        without = np.flatnonzero(~COALITIONS[:, player])
        gains = worths[without | 1 << player] - worths[without]
        values.append(weights[COALITIONS[without].sum(axis=1)] @ gains)
    return np.array(values)
