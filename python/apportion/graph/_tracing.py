"""Importing a PyTorch Geometric model: it runs once, and each step that touches the features is written down."""

from contextlib import ExitStack
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch
from torch_geometric import nn

from .. import _core
from .._models.torch import evaluating
from .._tables.table import Array
from ._arguments import ModuleCall, UnfilledError
from ._data import as_array
from ._inputs import GraphInput, tensor_like, working_tensor
from ._state import untouched

_ALIASES = {
    "squeeze",
    "unsqueeze",
    "view",
    "reshape",
    "flatten",
    "contiguous",
    "clone",
    "detach",
    "to",
    "float",
    "double",
}
#: These read only a tensor's shape and type.
_HARMLESS = {
    "__get__",
    "size",
    "dim",
    "numel",
    "__len__",
    "new_zeros",
    "new_ones",
    "new_empty",
    "zeros_like",
    "is_floating_point",
}
_LINKS = {"softmax", "log_softmax", "sigmoid"}


class NotImportableError(ValueError):
    """The model holds something that the engine does not run."""


class Part(NamedTuple):
    source: int
    spread: str = "own"
    number: float = 0.0
    weights: Array | None = None


class Mix(NamedTuple):
    parts: list[Part]
    bias: Array


class Stage(NamedTuple):
    """A tensor, as the input (0) or a layer's output. `link` names a softmax or sigmoid that came after."""

    at: int
    width: int
    link: str = ""


class Tracer(torch.overrides.TorchFunctionMode):
    def __init__(self, x: Any, edge_index: Any, edge_weight: Any) -> None:
        super().__init__()
        self.edge_index = edge_index
        self.edge_weight = edge_weight
        self.nodes = len(x)
        #: A ReLU is the position of its source.
        self.layers: list[Mix | int] = []
        # The tensors are kept, so that no other takes their identity.
        self.stages = {id(x): (x, Stage(0, x.shape[1]))}
        #: The identities of the tensors that only showed what a layer does.
        self.rehearsed: set[int] = set()
        self.inside: list[Any] = []
        self.is_paused = False

    def stage(self, tensor: Any) -> Stage | None:
        return self.stages.get(id(tensor), (None, None))[1]

    def refuse(self, what: str) -> NoReturn:
        raise NotImportableError(
            f"cannot import {what}, in {type(self.inside[-1]).__name__}; only GCNConv, GINConv, SAGEConv, GraphConv, "
            "linear layers, ReLU, batch norm, and sum or mean pooling are read. ap.graph.shapley takes any model"
        )

    def mix(self, parts: list[Part], width: int, bias: Any = None) -> Stage:
        self.layers.append(Mix(parts, np.zeros(width) + (0 if bias is None else as_array(bias))))
        return Stage(len(self.layers), width)

    def scaled(self, source: Stage, scale: Any, shift: Any = 0.0) -> Stage:
        """Folded into the layer before, if that is linear. The layer is copied, since others may read it."""
        scale, before = np.zeros(source.width) + scale, self.layers[source.at - 1] if source.at else 0
        if isinstance(before, int):
            return self.mix([Part(source.at, weights=np.diag(scale))], source.width, shift)
        own = (np.diag(scale) if part.weights is None else part.weights * scale for part in before.parts)
        parts = [part._replace(weights=weights) for part, weights in zip(before.parts, own, strict=True)]
        return self.mix(parts, source.width, before.bias * scale + shift)

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        found, name = function(*args, **(kwargs or {})), getattr(function, "__name__", "?")
        given = [*args, *(kwargs or {}).values()]
        given = given[:1] if name.endswith("_as") else given
        flat = [item for own in given for item in (own if isinstance(own, list | tuple) else [own])]
        sources = [stage for item in flat if (stage := self.stage(item))]
        if sources and not self.is_paused and name not in _HARMLESS:
            if sources[0].link and name not in _ALIASES:
                self.refuse(sources[0].link)
            self.stages[id(found)] = found, self.step(name, sources, args, kwargs or {}, found)
        return found

    def step(self, name: str, sources: list[Stage], args: Any, kwargs: Any, found: Any) -> Stage:
        def argument(at: int, key: str, default: Any = None) -> Any:
            return args[at] if at < len(args) else kwargs.get(key, default)

        source, first, kind = sources[0], argument(0, "input"), name.strip("_")
        is_unary = len(sources) == 1 and self.stage(first) is not None
        if (kind == "dropout" and not argument(2, "training", True)) or (
            kind in _ALIASES and found.numel() == first.numel()
        ):
            return source
        if kind in _LINKS:
            return source._replace(link=kind)
        if kind == "relu":
            self.layers.append(source.at)
            return Stage(len(self.layers), source.width)
        if kind == "linear" and is_unary:
            return self.mix(
                [Part(source.at, weights=_weights(argument(1, "weight")))],
                found.shape[-1],
                argument(2, "bias"),
            )
        if kind == "batch_norm" and is_unary and not argument(5, "training"):
            weight, bias = argument(3, "weight"), argument(4, "bias")
            scale = (1 if weight is None else as_array(weight)) / np.sqrt(
                as_array(args[2]) + argument(7, "eps", 1e-5)
            )
            return self.scaled(
                source, scale, (0 if bias is None else as_array(bias)) - as_array(args[1]) * scale
            )
        if kind == "scatter_add" or (
            kind in ("sum", "mean") and argument(1, "dim", kwargs.get("axis")) in (0, -2)
        ):
            return self.mix([Part(source.at, "pool", kind == "mean")], source.width)
        if (
            kind in ("add", "radd", "iadd")
            and not kwargs
            and all(own.width == source.width for own in sources)
        ):
            rest = sum(as_array(item) for item in args if not self.stage(item))
            return (
                self.scaled(source, 1, np.ravel(rest))
                if len(sources) == 1
                else self.mix([Part(own.at) for own in sources], source.width)
            )
        if kind in ("cat", "concat") and argument(1, "dim") in (1, -1) and len(sources) == len(first):
            blocks = np.split(np.eye(found.shape[1]), np.cumsum([own.width for own in sources])[:-1])
            return self.mix(
                [Part(own.at, weights=block) for own, block in zip(sources, blocks, strict=True)],
                found.shape[1],
            )
        if (
            kind in ("div", "truediv", "mul", "rmul")
            and is_unary
            and (factor := np.unique(as_array(args[1]))).size == 1
        ):
            before = self.layers[source.at - 1] if source.at else 0
            if (
                "div" in kind
                and factor == self.nodes
                and isinstance(before, Mix)
                and before.parts[0].spread == "pool"
            ):
                return self.mix([before.parts[0]._replace(number=1)], source.width)
            return self.scaled(source, 1 / factor.item() if "div" in kind else factor.item())
        self.refuse("pooling by extremes" if kind == "scatter_reduce" else kind)

    def enter(self, module: Any, *_: Any) -> None:
        self.inside.append(module)
        self.is_paused |= isinstance(module, nn.MessagePassing)

    def leave(self, module: Any, args: Any, kwargs: Any, found: Any) -> None:
        if isinstance(module, nn.MessagePassing):
            x, *others = (item for item in (*args, *kwargs.values()) if item is not None)
            source = self.stage(x)
            if source is None or source.link:
                self.refuse(
                    source.link
                    if source
                    else "features that are not computed from x, such as embedded labels"
                )
            if not others or not _holds(others[0], self.edge_index):
                self.refuse("edges other than edge_index")
            if len(others) > 2 or (len(others) == 2 and not _holds(others[1], self.edge_weight)):
                self.refuse("edge features, or weights other than edge_weight")
            self.stages[id(found)] = found, self.convolution(module, source, x, is_weighted=len(others) == 2)
            self.is_paused = False
        self.inside.pop()

    def convolution(self, conv: Any, source: Stage, x: Any, *, is_weighted: bool) -> Stage:
        spread = {"add": "sum", "sum": "sum", "mean": "mean"}.get(str(conv.aggr))
        if type(conv) not in (nn.GCNConv, nn.GINConv, nn.SAGEConv, nn.GraphConv):
            self.refuse(type(conv).__name__)
        if spread is None or conv.flow != "source_to_target":
            self.refuse(f"aggr={conv.aggr!r} or a reversed flow")
        prefix = "weighted " if is_weighted else ""
        if isinstance(conv, nn.GCNConv):
            part = Part(
                source.at,
                prefix + ("symmetric" if conv.normalize else spread),
                conv.add_self_loops,
                _weights(conv.lin.weight),
            )
            return self.mix([part], conv.out_channels, conv.bias)
        if isinstance(conv, nn.GraphConv):
            parts = [
                Part(source.at, prefix + spread, 0, _weights(conv.lin_rel.weight)),
                Part(source.at, "root", 0, _weights(conv.lin_root.weight)),
            ]
            return self.mix(parts, conv.out_channels, conv.lin_rel.bias)
        if isinstance(conv, nn.SAGEConv):
            if conv.project or conv.normalize:
                self.refuse("project=True or normalize=True")
            root = [Part(source.at, "root", 0, _weights(conv.lin_r.weight))] if conv.root_weight else []
            parts = [Part(source.at, spread, 0, _weights(conv.lin_l.weight)), *root]
            return self.mix(parts, conv.out_channels, conv.lin_l.bias)
        if spread != "sum":
            self.refuse("GINConv with a mean")
        summed = x.clone()
        self.stages[id(summed)] = (
            summed,
            self.mix([Part(source.at, "sum", 1 + float(conv.eps))], source.width),
        )
        self.is_paused = False
        real = set(self.stages) - {id(summed)}
        stage = self.stage(conv.nn(summed)) or self.refuse("this inner network")
        # That run showed the steps, but its numbers are not the model's.
        self.rehearsed |= self.stages.keys() - real
        return stage


def _holds(tensor: Any, expected: Any) -> bool:
    is_tensor = torch.is_tensor(tensor) and torch.is_tensor(expected) and tensor.layout == torch.strided
    return (
        is_tensor
        and tensor.dtype == expected.dtype
        and bool(torch.equal(tensor.flatten(), expected.flatten()))
    )


def _weights(tensor: Any) -> Array:
    return as_array(tensor).T


def _needed(layers: list[Mix | int], last: int) -> list[Mix | int]:
    """The layers that `last` depends on, renumbered."""
    kept = {0, last}
    for at in range(last, 0, -1):
        if at in kept:
            layer = layers[at - 1]
            kept |= {layer} if isinstance(layer, int) else {part.source for part in layer.parts}
    place = {at: new for new, at in enumerate(sorted(kept))}
    return [
        place[layer]
        if isinstance(layer, int)
        else Mix([own._replace(source=place[own.source]) for own in layer.parts], layer.bias)
        for layer in (layers[at - 1] for at in sorted(kept)[1:])
    ]


def _traced(model: Any, graph: GraphInput) -> tuple[list[Mix | int], Array, bool]:
    """The layers, the output before any final link, and whether there is none."""
    like = working_tensor(model, graph.tensor)
    x = tensor_like(graph.features, like)
    edge_index = tensor_like(graph.edges, like)
    extras = {name: tensor_like(value, like) for name, value in graph.extras.items()}
    tracer = Tracer(x, edge_index, extras.get(graph.weights_name or ""))
    tracer.inside.append(model)
    with ExitStack() as stack:
        stack.enter_context(evaluating(model))
        stack.enter_context(untouched(model.modules()))
        for module in model.modules():
            stack.enter_context(module.register_forward_pre_hook(tracer.enter))
            stack.enter_context(module.register_forward_hook(tracer.leave, with_kwargs=True))
        with tracer:
            last = tracer.stage(ModuleCall(model)(x, edge_index, extras)) or tracer.refuse(
                "an output that is not one tensor of the features"
            )
    outputs = (
        tensor
        for identity, (tensor, stage) in tracer.stages.items()
        if stage == last._replace(link="") and identity not in tracer.rehearsed
    )
    if (output := next(outputs, None)) is None:
        tracer.refuse(f"{last.link} inside a last GINConv")
    return _needed(tracer.layers, last.at), as_array(output).reshape(-1, last.width), not last.link


def _another(graph: GraphInput) -> GraphInput:
    """Another size, with one-way edges, loops and an isolated node, shows up whatever held for the first graph alone."""
    rng = np.random.default_rng(0)
    size = 11 if len(graph.features) != 11 else 12
    nodes = rng.integers(len(graph.features), size=size)
    edges = rng.integers(graph.edges.shape[1], size=30) if graph.edges.size else np.zeros(0, int)
    features = graph.features[nodes] + rng.normal(0, 0.3, (size, graph.features.shape[1]))
    extras = graph.extras_of(nodes, edges)
    count = len(edges) if extras.keys() - {"batch"} else 30
    if name := graph.weights_name:
        extras[name] = rng.uniform(0.2, 2, (count, *np.shape(extras[name])[1:]))
    return GraphInput(features, rng.integers(size - 1, size=(2, count)), inputs=extras)


def imported(model: Any, graph: GraphInput) -> tuple[_core.Network, bool]:
    """The network, and whether it is the whole model, with no final link left out."""
    width = graph.features.shape[1]
    if graph.is_flat or (
        graph.has_integers and any(isinstance(module, torch.nn.Embedding) for module in model.modules())
    ):
        raise NotImportableError(
            "cannot import a model that looks its features up in an embedding; ap.graph.shapley takes any model"
        )
    graphs = [_another(graph), graph]
    try:
        runs = [_traced(model, each) for each in graphs]
    except (NotImportableError, UnfilledError):
        raise
    except Exception as error:
        raise NotImportableError(
            f"the model fails on graphs with {width} features per node: {error}"
        ) from error
    try:
        network = _core.Network(width, runs[0][0])
    except ValueError as error:
        raise NotImportableError(
            f"cannot import {type(model).__name__}, which may hand pooled rows back to the nodes ({error}); "
            "ap.graph.shapley takes any model"
        ) from error
    for each, (_, expected, _) in zip(graphs, runs, strict=True):
        outputs = network.outputs(each.for_engine(is_weighted=network.is_weighted))
        if (
            outputs.shape != expected.shape
            or not np.abs(outputs - expected).max() <= 2e-4 * np.abs(expected).max() + 1e-5
        ):
            raise NotImportableError(
                f"the import of {type(model).__name__} differs from it; ap.graph.shapley takes any model"
            )
    return network, runs[0][2]
