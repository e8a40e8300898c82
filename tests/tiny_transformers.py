"""Small transformers models with random weights, which need no download."""

from functools import cache

import torch

VOCABULARY = [
    *(f"[{name}]" for name in ("PAD", "UNK", "CLS", "SEP", "MASK")),
    *("the", "plot", "is", "not", "bad", "good", "un"),
    "##watch",
    "##able",
    *",.!",
]


@cache
def text_pipeline():
    import transformers

    torch.manual_seed(0)
    config = transformers.DistilBertConfig(
        vocab_size=len(VOCABULARY),
        dim=16,
        n_layers=1,
        n_heads=2,
        hidden_dim=16,
        initializer_range=0.4,
        id2label={0: "poor", 1: "fair", 2: "great"},
        label2id={"poor": 0, "fair": 1, "great": 2},
    )
    tokenizer = transformers.DistilBertTokenizer(vocab={token: at for at, token in enumerate(VOCABULARY)})
    model = transformers.DistilBertForSequenceClassification(config).eval()
    return transformers.pipeline("text-classification", model, tokenizer=tokenizer, device="cpu")


def text_logits(texts):
    pipeline = text_pipeline()
    with torch.no_grad():
        return pipeline.model(**pipeline.tokenizer(list(texts), padding=True, return_tensors="pt")).logits


@cache
def image_pipeline():
    import transformers

    torch.manual_seed(0)
    config = transformers.ViTConfig(
        hidden_size=8,
        num_hidden_layers=1,
        num_attention_heads=1,
        intermediate_size=8,
        image_size=8,
        patch_size=4,
        initializer_range=0.4,
        id2label=dict(enumerate(["crane", "cat", "crane", "dog", "owl", "ant", "bee"])),
    )
    processor = transformers.ViTImageProcessorPil(size={"height": 8, "width": 8})
    model = transformers.ViTForImageClassification(config).eval()
    return transformers.pipeline("image-classification", model, image_processor=processor, device="cpu")
