"""A short, seeded run of each of the fuzzer's readers."""

import damage
import pytest


@pytest.mark.parametrize("reader", damage.READERS.values(), ids=damage.READERS)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(reader, tmp_path):
    accepted = [damage.attempt(reader, seed, tmp_path / "input") for seed in range(1000)]
    assert 0 < sum(accepted) < len(accepted)
