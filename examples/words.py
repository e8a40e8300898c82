"""Which words make a review sound positive? Needs transformers, torch and matplotlib, and downloads the model."""

import sys

import matplotlib.pyplot as plt
from transformers import pipeline

import apportion as ap

REVIEW = "The plot is thin and the first hour drags, but the acting is not bad at all and the music soars."

classifier = pipeline("text-classification", "distilbert/distilbert-base-uncased-finetuned-sst-2-english")
e = ap.text.explain(classifier, " ".join(sys.argv[1:]) or REVIEW, output="margin")
print(e[0, :, "POSITIVE"])
e.report("words.html")

figure, ax = plt.subplots(figsize=(7, 1.5), layout="constrained")
ap.plot.text(e, ax=ax)
figure.savefig("words.png", dpi=110)
