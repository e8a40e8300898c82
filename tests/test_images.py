"""The segments of an image get the values that listing every subset of them gives."""

import json
import pickle

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from oracle import assert_close, coalitions, shapley
from PIL import Image
from scipy import ndimage
from sklearn.datasets import load_digits, load_sample_image
from sklearn.linear_model import RidgeClassifier
from tiny_transformers import image_pipeline

import apportion as ap

IMAGE = np.random.default_rng(0).random((8, 12, 3))
#: Two lines of three.
GRID = np.add.outer(np.arange(8) // 4 * 3, np.arange(12) // 4)
WEIGHTS = np.random.default_rng(1).normal(size=(*IMAGE.shape, 12))


def scores(images):
    return np.tanh(np.tensordot(images, WEIGHTS, 3) / 4)


def brute_force(model, image, segments, fill):
    known = coalitions(segments.max() + 1)[:, segments, None]
    return shapley(np.asarray(model(np.where(known, image, fill)), float))


def network(channels=3):
    torch.manual_seed(0)
    layers = [torch.nn.Conv2d(channels, 4, 3), torch.nn.BatchNorm2d(4), torch.nn.Tanh(), torch.nn.Dropout()]
    return torch.nn.Sequential(*layers, torch.nn.Flatten(), torch.nn.Linear(240, 2))


@pytest.mark.parametrize(
    ("fill", "expected"),
    [
        ("mean", IMAGE.mean(axis=(0, 1))),
        (
            "blur",
            ndimage.uniform_filter(
                ndimage.uniform_filter(IMAGE, (5, 5, 1), mode="mirror"), (5, 5, 1), mode="mirror"
            ),
        ),
        (0.25, 0.25),
        ((1, 0, 0.5), [1, 0, 0.5]),
        (IMAGE[::-1], IMAGE[::-1]),
    ],
)
def test_each_fill_on_a_grid(fill, expected):
    e = ap.image.explain(lambda images: scores(images)[:, 0], IMAGE, (2, 3), fill=fill)
    assert e.exact
    assert (e.segments == GRID).all()
    assert_close(e.values[0], brute_force(scores, IMAGE, GRID, expected)[:, 0], 1e-12)
    assert_close(e.pixels, e.values[0][GRID] / 16, 1e-15)


def test_of_many_classes_the_highest_are_explained_under_their_names():
    names = list("abcdefghijkl")
    order = np.argsort(-scores(IMAGE[None])[0])
    e = ap.image.explain(scores, IMAGE, 10 * GRID - 5, fill=0, output_names=names)
    assert e.output_names == [names[at] for at in order[:3]]
    assert e.feature_names[:2] == ["segment -5", "segment 5"]
    assert "3 highest of 12" in e.method
    assert_close(e.values[0], brute_force(scores, IMAGE, GRID, 0)[:, order[:3]], 1e-12)
    assert_close(e.pixels.sum(axis=(0, 1)) + e.base_values, e.predictions, 1e-12)
    assert ap.image.explain(scores, IMAGE, GRID, top=1).output_names == [str(order[0])]


@pytest.mark.parametrize(
    "image",
    [
        IMAGE.astype(np.float32),
        IMAGE[..., 0],
        IMAGE.transpose(2, 0, 1),
        (255 * IMAGE).astype(np.uint8),
        torch.tensor(IMAGE).permute(2, 0, 1),
    ],
    ids=["floats", "grey", "channels first", "bytes", "tensor"],
)
def test_a_function_gets_images_like_the_users(image):
    def corner(images):
        assert (type(images), images.dtype, images.shape[1:]) == (type(image), image.dtype, image.shape)
        return images.reshape(len(images), -1)[:, -1]

    e = ap.image.explain(corner, image, (2, 3), fill=0)
    assert_close(e.values[0], [0, 0, 0, 0, 0, float(image.reshape(-1)[-1])], 1e-12)


@pytest.mark.parametrize(
    "image",
    [IMAGE, IMAGE[..., 0], torch.tensor(IMAGE).permute(2, 0, 1)[None]],
    ids=["last", "grey", "batch of one"],
)
def test_a_module_gets_its_channels_first_and_is_left_in_training(image):
    levels = IMAGE[..., :1] if image.ndim == 2 else IMAGE
    module = network(levels.shape[2])
    e = ap.image.explain(module, image, GRID, fill=0, output="probability")
    assert all(layer.training for layer in module.modules())
    assert module[1].num_batches_tracked == 0

    def probabilities(images):
        return module.eval()(torch.tensor(images).float().permute(0, 3, 1, 2)).softmax(1).detach()

    assert_close(e.values[0], brute_force(probabilities, levels, GRID, 0), 1e-6)


def test_bytes_for_a_module_get_a_warning():
    with pytest.warns(UserWarning, match="0 to 255"):
        ap.image.explain(network(), (255 * IMAGE).astype(np.uint8), GRID)


def test_a_scikit_learn_model_gets_flattened_images():
    digits = load_digits()
    model = RidgeClassifier().fit(digits.data, digits.target)
    e = ap.image.explain(model, digits.images[3], (2, 2), fill=0, output="margin", top=1)
    assert e.output_names == ["3"]
    assert_close(e.values[0, 0], [(model.coef_[3].reshape(8, 8) * digits.images[3])[:4, :4].sum()], 1e-12)


def test_a_transformers_pipeline_takes_a_file_and_two_classes_of_one_name_are_one_label(tmp_path):
    levels = (255 * IMAGE).astype(np.uint8)
    Image.fromarray(levels).save(tmp_path / "image.png")
    pipeline = image_pipeline()

    def probabilities(images):
        inputs = pipeline.image_processor([Image.fromarray(image) for image in images], return_tensors="pt")
        classes = pipeline.model(**inputs).logits.softmax(1).detach().numpy()
        return np.c_[classes[:, 0] + classes[:, 2], classes[:, [1, 3, 4, 5, 6]]]

    e = ap.image.explain(pipeline, tmp_path / "image.png", GRID, fill=0)
    assert e.output_names == ["crane", "cat", "dog", "owl", "ant", "bee"]
    assert_close(e.values[0], brute_force(probabilities, levels, GRID, 0), 1e-5)
    assert_close(ap.image.explain(pipeline, levels / 255, GRID, fill=0).values, e.values, 1e-6)


def test_superpixels_of_a_photograph_are_connected_and_purer_than_a_grid():
    photograph = load_sample_image("china.jpg")[::4, ::4]

    def impurity(segments):
        grey = photograph.mean(axis=2)
        return np.var(grey - np.array(ndimage.mean(grey, segments, range(segments.max() + 1)))[segments])

    def explained(segments):
        return ap.image.explain(lambda images: images[:, 0, 0, 0], photograph, segments, budget=200)

    e = explained(None)
    assert e.shape == e.stderr.shape == (1, 30)
    assert all(ndimage.label(e.segments == segment)[1] == 1 for segment in range(30))
    assert impurity(e.segments) < 0.7 * impurity(explained((5, 6)).segments)
    assert explained(14).shape == (1, 14)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((2, 4, 4, 3)), {}, "one image"),
        (np.full((4, 4), np.nan), {}, "NaN"),
        (IMAGE, {"segments": GRID.T}, "each of the 8 by 12"),
        (IMAGE, {"segments": GRID / 4}, "whole number"),
        (IMAGE, {"segments": (9, 1)}, "finer"),
        (IMAGE, {"segments": 97}, "cannot be cut"),
        (IMAGE, {"segments": 10**9}, "limit"),
        (IMAGE, {"segments": "slic"}, "segments must be"),
        (IMAGE, {"fill": "inpaint"}, "fill must be"),
        (IMAGE, {"fill": (0, 1)}, "colour of 3"),
        (IMAGE.astype(np.uint8), {"fill": 0.5}, "cannot hold"),
        (IMAGE, {"output_names": ["a"]}, "12 names"),
        (IMAGE, {"top": 0}, "top"),
    ],
)
def test_bad_input_is_refused_with_its_cause(image, options, message):
    with pytest.raises(ValueError, match=message):
        ap.image.explain(scores, image, **options)


@pytest.mark.parametrize("suffix", [".json", ".parquet", ".pickle"])
def test_the_map_comes_back_from_a_file_and_follows_a_slice(suffix, tmp_path):
    whole = ap.image.explain(scores, IMAGE, GRID)
    e = whole[0, [4, 1], 2]
    if suffix != ".pickle":
        e.save(tmp_path / f"e{suffix}")
    again = pickle.loads(pickle.dumps(e)) if suffix == ".pickle" else ap.load(tmp_path / f"e{suffix}")
    assert_close(again.pixels, whole.pixels[..., 2] * np.isin(GRID, [1, 4]), 0)
    assert_close(again.image, IMAGE, 0)


@pytest.mark.parametrize(
    "damage", [{"shape": [10**6, 10**6]}, {"shape": [12, 8]}, {"zlib": "AAAA"}, {"dtype": "O"}]
)
def test_a_file_with_a_damaged_map_is_refused(damage, tmp_path):
    ap.image.explain(scores, IMAGE, GRID).save(path := tmp_path / "e.json")
    content = json.loads(path.read_text())
    content["apportion"]["frame"]["segments"] |= damage
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="damaged"):
        ap.load(path)


def test_the_picture_is_orange_where_the_output_rises_and_blue_where_it_falls():
    def contrast(images):
        return images[:, 0, 0, 0] - images[:, -1, -1, 0]

    by_segment = ap.image.explain(contrast, IMAGE, GRID, fill=0)
    by_pixel = ap.GradientExplainer(contrast, 0 * IMAGE[None])(IMAGE[None])
    for e in (by_segment, by_pixel):
        colours = ap.plot.image(e, ax=Figure().subplots()).images[0].get_array()
        redness = colours[..., 0] - colours[..., 2]
        assert redness[0, 0] > 0.05
        assert redness[-1, -1] < -0.05
        assert abs(redness[0, -1]) < 0.02


def test_a_fill_in_the_images_unit_is_rounded():
    image = np.arange(12, dtype=np.uint8).reshape(2, 2, 3)
    named, given = (
        ap.image.explain(lambda images: images.sum(axis=(1, 2, 3)), image, (2, 2), fill=fill)
        for fill in ("mean", image.mean(axis=(0, 1)))
    )
    assert_close(given.values, named.values, 0)
