"""Running the user's PyTorch modules. Whoever has one has imported torch already."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def evaluating(model: Any) -> Iterator[None]:
    """Turns off gradients, dropout and the like for a while."""
    modes = [(module, module.training) for module in model.modules()]
    model.eval()
    try:
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for module, mode in modes:
            module.training = mode
