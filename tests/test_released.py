"""Whatever the first release pickled or saved still opens, and holds the same numbers."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import released
import sklearn

import apportion as ap

#: The fixtures hold objects of pandas 3 and scikit-learn 1.10, which their older versions cannot open.
HAS_OLDER_LIBRARIES = int(pd.__version__.split(".")[0]) < 3 or int(sklearn.__version__.split(".")[1]) < 10


def can_open(path):
    content = path.read_bytes()
    return not (HAS_OLDER_LIBRARIES and (b"pandas." in content or b"sklearn." in content))


PICKLES = sorted(filter(can_open, released.FOLDER.glob("*.pickle")))


def assert_holds(seen, expected, place):
    """`seen` may hold more than the release showed."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(seen[key], value, f"{place}: {key}")
    elif isinstance(expected, list | tuple):
        assert len(seen) == len(expected), place
        for item, value in zip(seen, expected, strict=True):
            assert_holds(item, value, place)
    elif np.asarray(expected).dtype.kind == "f":
        assert np.shape(seen) == np.shape(expected), place
        # A model's library may round in single precision, and differently on another processor.
        np.testing.assert_allclose(seen, expected, rtol=1e-6, atol=1e-9, err_msg=place)
    else:
        np.testing.assert_equal(np.asarray(seen).tolist(), np.asarray(expected).tolist(), err_msg=place)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_a_pickle_holds_what_it_held_and_pickles_again(path):
    subject, expected = pickle.loads(path.read_bytes())
    assert_holds(released.observed(path.stem, subject), expected, path.stem)
    again = pickle.loads(pickle.dumps(subject))
    assert_holds(released.observed(path.stem, again), expected, path.stem)


@pytest.mark.slow
def test_a_fresh_interpreter_finds_every_class():
    """Here nothing has imported apportion or any of its modules before the first pickle asks for one."""
    script = "import pickle, sys; [pickle.load(open(path, 'rb')) for path in sys.argv[1:]]"
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script, *PICKLES], cwd=released.FOLDER.parents[1], check=True
    )


@pytest.mark.parametrize("suffix", ["parquet", "json"])
@pytest.mark.parametrize("name", [path.stem for path in PICKLES if path.with_suffix(".json").exists()])
def test_a_saved_explanation_holds_what_it_held(name, suffix):
    _, expected = pickle.loads((released.FOLDER / f"{name}.pickle").read_bytes())
    seen = released.observed(name, ap.load(released.FOLDER / f"{name}.{suffix}"))
    for part in ("values", "base_values", "predictions", "stderr", "feature_names", "output_names", "method"):
        assert_holds(seen[part], expected[part], part)
    assert_holds(seen["data"], expected["data"], "data")
