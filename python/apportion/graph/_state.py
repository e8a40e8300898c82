"""Running the user's layers on graphs that they never saw, without leaving a trace in them."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def untouched(modules: Iterable[Any], *, evaluating: bool = False) -> Iterator[None]:
    """Empties the caches of layers with ``cached=True``, and afterwards puts back whatever any of the modules held.
    With `evaluating`, they are in evaluation mode meanwhile."""
    with ExitStack() as stack:
        for module in modules:
            _set_aside(module, stack, evaluating=evaluating)
        yield


def _set_aside(module: Any, stack: ExitStack, *, evaluating: bool) -> None:
    stack.callback(setattr, module, "training", module.training)
    state = vars(module)
    caches = [name for name in state if name.startswith("_cached")] if "cached" in state else []
    if any(map(sys.modules["torch"].nn.parameter.is_lazy, module._parameters.values())):
        # A lazy layer gets its shape from its first call, and must keep it.
        stack.callback(state.update, {name: state[name] for name in caches})
    else:
        stack.callback(_restore, state, dict(state))
        # A scripted module keeps its buffers in a table of its own.
        if isinstance(module._buffers, dict):
            stack.callback(_restore, module._buffers, dict(module._buffers))
    state.update(dict.fromkeys(caches))
    module.training &= not evaluating


def _restore(current: dict[str, Any], before: dict[str, Any]) -> None:
    for name in current.keys() - before.keys():
        del current[name]
    current.update(before)


@contextmanager
def watching_layers() -> Iterator[list[Any]]:
    """Lists each call of a module on this thread, which shows what is inside a function. Each is put in evaluation mode, and
    its cache set aside, as it is met."""
    called: list[Any] = []
    torch = sys.modules.get("torch")
    thread = threading.get_ident()
    with ExitStack() as stack:

        def note(module: Any, _: Any) -> None:
            if threading.get_ident() == thread:
                _set_aside(module, stack, evaluating=True)
                called.append(module)

        if torch is not None:
            stack.enter_context(torch.nn.modules.module.register_module_forward_pre_hook(note))
        yield called


def has_cache(module: Any) -> bool:
    """Whether it would go on using the first graph that it saw."""
    return bool(vars(module).get("cached"))
