"""Words and segments on pretrained models: the error against every coalition, and the time, beside shap's.

The errors are over 20 seeds, for which each method looks its coalitions up in the table of all 16,384. The times are those of
one call on the network itself.
"""

import time
from functools import partial

import numpy as np
import shap
import torch
from common import duration, header, main, row
from pretrained_games import (
    PHOTOGRAPHS,
    PLAYERS,
    SENTENCES,
    all_logits,
    image_logits,
    photograph,
    resnet,
    sentiment,
    shapley_values,
    text_logits,
)
from scipy.special import expit

import apportion as ap

SEEDS = range(100, 120)
#: shap's default for texts and images.
BUDGET = 500
UNITS = {"log-odds": lambda log_odds: log_odds, "probability": expit}
ABSENT = np.zeros((1, PLAYERS))
PRESENT = np.ones((1, PLAYERS))


def log_odds_of(name, logits):
    """Of a positive review, or of the photograph's top class."""
    difference = np.asarray(logits[:, 1] - logits[:, 0], np.float64)
    return difference if name in SENTENCES else -difference


def looked_up(worths, coalitions):
    return worths[np.asarray(coalitions, np.int64) @ (1 << np.arange(PLAYERS))]


def from_network(name, coalitions):
    """In the batches that suit each network on a CPU."""
    known = np.asarray(coalitions, bool)
    size = 32 if name in SENTENCES else 12
    logits = partial(text_logits, SENTENCES[name]) if name in SENTENCES else partial(image_logits, name)
    return log_odds_of(name, torch.cat([logits(known[at : at + size]) for at in range(0, len(known), size)]))


def of_texts(game):
    """shap leaves out the space after a mask."""
    return lambda texts: game(
        [[word != "[MASK]" for word in text.replace("]", "] ").split()] for text in texts]
    )


def ours(name, game, seed):
    """The estimate for an image depends only on its segments' number, so a line of 14 pixels stands for it."""
    if name in SENTENCES:
        return ap.text.explain(of_texts(game), SENTENCES[name], mask="[MASK]", budget=BUDGET, seed=seed)
    return ap.image.explain(
        lambda images: game(images[:, 0]), PRESENT, (1, PLAYERS), fill=0, budget=BUDGET, seed=seed
    )


def ours_on_network(name):
    options = {"budget": BUDGET, "threads": 1, "progress": False}
    if name in SENTENCES:
        return ap.text.explain(sentiment(), SENTENCES[name], **options)
    return ap.image.explain(resnet(), *photograph(name), top=1, output="probability", **options)


def kernel(name, game, seed, **options):
    np.random.seed(seed)
    return shap.KernelExplainer(game, ABSENT).shap_values(PRESENT, nsamples=BUDGET, silent=True, **options)[0]


def permutation(name, game, seed):
    return shap.PermutationExplainer(game, ABSENT, seed=seed)(PRESENT, max_evals=BUDGET).values[0]


def partition(name, game, seed):
    masker = shap.maskers.Text(r"\s+", mask_token="[MASK]", collapse_mask_token=False)
    return shap.Explainer(of_texts(game), masker)([SENTENCES[name]], max_evals=BUDGET).values[0]


PEERS = {
    "Partition": partition,
    "Permutation": permutation,
    "Kernel": kernel,
    "Kernel, `l1_reg=False`": partial(kernel, l1_reg=False),
}


def seconds(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def relative_error(estimates, exact):
    """The root of the mean squared error, as a share of the exact values' root mean square."""
    return np.sqrt(np.mean((np.array(estimates) - exact) ** 2) / np.mean(exact**2))


def compare(names, folder):
    peers = {label: peer for label, peer in PEERS.items() if peer is not partition or names[0] in SENTENCES}
    header("Input", "Unit", "Ours", "Covered", *peers, "Time x error", "Time x squared error")
    for name in names:
        log_odds = log_odds_of(name, all_logits(folder, name))
        # shap compiles on its first call, and the network loads on its first.
        for peer in peers.values():
            peer(name, partial(looked_up, log_odds), 0)
        from_network(name, PRESENT)
        our_time, e = seconds(partial(ours_on_network, name))
        times = [seconds(partial(peer, name, partial(from_network, name), 0))[0] for peer in peers.values()]
        same = ours(name, partial(looked_up, expit(log_odds)), 0)
        assert np.abs(e.values[0, :, -1] - same.values[0]).max() < 1e-3, "the games differ"
        for unit, link in UNITS.items():
            game = partial(looked_up, link(log_odds))
            exact = shapley_values(link(log_odds))
            estimates = [ours(name, game, seed) for seed in SEEDS]
            error = relative_error([e.values[0] for e in estimates], exact)
            covered = np.mean([np.abs(e.values - exact) <= 1.96 * e.stderr for e in estimates])
            errors = np.array(
                [relative_error([peer(name, game, seed) for seed in SEEDS], exact) for peer in peers.values()]
            )
            row(
                name,
                unit,
                f"{error:.1%} in {duration(our_time)}",
                f"{covered:.0%}",
                *(f"{each:.1%} in {duration(taken)}" for each, taken in zip(errors, times, strict=True)),
                *(f"{min(times * errors**power) / (our_time * error**power):.1f}x" for power in (1, 2)),
            )


if __name__ == "__main__":
    main(
        __doc__,
        {"text": partial(compare, list(SENTENCES)), "image": partial(compare, PHOTOGRAPHS)},
        "shap",
        "torch",
        "transformers",
        "timm",
    )
