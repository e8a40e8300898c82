"""Handing a graph to a PyTorch module. Each argument is filled by its name, and none by a guess at what its place means."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._base.optional import is_instance
from ._inputs import LINKS

#: A second argument with one of these in its name is not the list of edges.
_NOT_EDGES = ("batch", "pos", "weight", "attr", "type", "label")


class UnfilledError(TypeError):
    """The model's arguments and the inputs that were given do not match."""


class Arguments(NamedTuple):
    """What a module's `forward`, or another of its methods, takes."""

    owner: str
    names: list[str]
    required: list[str]
    #: How many of the first names may go by position.
    positional: int
    takes_any_keyword: bool

    @classmethod
    def of(cls, function: Any) -> "Arguments":
        """`function` is a module, or a method of one."""
        holder = getattr(function, "__self__", function)
        owner = type(holder).__name__
        if (
            is_instance(holder, "torch_geometric.nn", "GAE")
            and getattr(function, "__name__", "encode") == "encode"
        ):
            # An autoencoder hands whatever it gets to its encoder.
            return cls.of(holder.encoder)
        # PyTorch Geometric's Sequential keeps its arguments apart from its forward.
        if hasattr(getattr(function, "signature", None), "param_dict"):
            names = list(function.signature.param_dict)
            return cls(owner, names, names, len(names), False)
        try:
            parameters = list(inspect.signature(getattr(function, "forward", function)).parameters.values())
        except ValueError:
            # A traced module has no signature, so it gets the graph as any function does.
            return cls(owner, [], [], 0, True)
        named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        return cls(
            owner,
            [each.name for each in named],
            [each.name for each in named if each.default is each.empty],
            sum(each.kind is not each.KEYWORD_ONLY for each in named),
            any(each.kind is each.VAR_KEYWORD for each in parameters),
        )

    @property
    def takes_data(self) -> bool:
        """Whether the whole graph comes as one `Data`."""
        is_alone = len(self.names) == 1 or self.names[:1] != ["x"]
        return len(self.required) == 1 and is_alone and "edge_index" not in self.names

    def fill(self, x: Any, edge_index: Any, extras: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        """The positional arguments and the keywords for one graph."""
        batch = edge_index.new_zeros(len(x)) if extras.get("batch") is None else extras["batch"]
        if self.takes_data:
            from torch_geometric.data import Batch

            keywords = {name: value for name, value in extras.items() if name in self.names[1:]}
            held = {name: value for name, value in extras.items() if name not in keywords}
            return [Batch(**{"x": x, "edge_index": edge_index, "batch": batch, **held})], keywords
        # One graph needs no batch vector, so a model that takes none loses nothing.
        values = {name: value for name, value in extras.items() if name != "batch" or name in self.names}
        if unknown := [name for name in values if name not in self.names and not self.takes_any_keyword]:
            raise UnfilledError(
                f"{self.owner} takes no {unknown[0]}; its arguments are {', '.join(self.names)}"
            )
        if not self.names:
            return [x, edge_index], dict(extras)
        features_name, edges_name = self._graph_names(values)
        values |= {features_name: x, edges_name: edge_index}
        for name in self.names:
            if name not in values and "batch" in name and (name == "batch" or name in self.required):
                values[name] = 1 if name == "batch_size" else batch
        if missing := [name for name in self.required if name not in values]:
            raise UnfilledError(f"{self.owner} also needs {missing[0]}; {_how_to_pass(missing[0])}")
        leading = [name for name in self.names[: self.positional] if name in self.required]
        return [values.pop(name) for name in leading], values

    def _graph_names(self, extras: Mapping[str, Any]) -> tuple[str, str]:
        """Where they are not called x and edge_index, they are the first two, as for any function of a graph."""
        first_two = [name for name in self.names[:2] if name not in ("x", "edge_index", *extras)]
        features_name = "x" if "x" in self.names else first_two.pop(0) if first_two else None
        edges_name = "edge_index" if "edge_index" in self.names else first_two.pop(0) if first_two else None
        if not features_name or not edges_name or any(word in edges_name for word in _NOT_EDGES):
            raise UnfilledError(
                f"{self.owner} takes {', '.join(self.names)}, which are not the features and the edges of a graph; "
                "pass a function of x and edge_index that calls it"
            )
        return features_name, edges_name


def _how_to_pass(name: str) -> str:
    if name == LINKS:
        return "name the link with node=(source, destination)"
    if name in ("edge_attr", "edge_weight"):
        return f'pass {name}=, or inputs={{"{name}": None}} if the graph has none'
    return f'pass inputs={{"{name}": ...}}'


def scores_links(model: Any) -> bool:
    """Whether a module or a function says that it takes a link."""
    return callable(model) and (_decodes(model) or LINKS in Arguments.of(model).names)


def _decodes(model: Any) -> bool:
    return hasattr(model, "encode") and hasattr(model, "decode")


class ModuleCall:
    """Runs a module on one graph. For a link, that is its `forward` if it takes the link, and else its `encode` and `decode`."""

    def __init__(self, module: Any, *, is_for_link: bool = False) -> None:
        self.function = module
        self.arguments = Arguments.of(module)
        self.decode = None
        if not is_for_link or LINKS in self.arguments.names:
            return
        if _decodes(module):
            self.function = module.encode
            self.arguments = Arguments.of(module.encode)
            self.decode = module.decode
        elif not (self.arguments.takes_data or self.arguments.takes_any_keyword):
            raise UnfilledError(
                f"{self.arguments.owner} does not say how it scores a link, since it has neither the argument {LINKS} nor "
                f"encode and decode; pass a function of x, edge_index and {LINKS}"
            )

    def __call__(self, x: Any, edge_index: Any, extras: Mapping[str, Any]) -> Any:
        others = {name: value for name, value in extras.items() if name != LINKS or self.decode is None}
        positional, keywords = self.arguments.fill(x, edge_index, others)
        returned = self.function(*positional, **keywords)
        return returned if self.decode is None else self.decode(returned, extras[LINKS])
