"""Torch modules as regression heads. This is the only module that imports torch."""

import copy
import json
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.fx.experimental.proxy_tensor import make_fx

from ..errors import SettingsError
from .heads import Traced

MOST_PARAMETERS = 1000
"""A reply holds an information matrix for each fold, so it grows with the square of this number."""

_ALLOWED = frozenset(
    """_log_softmax _softmax _unsafe_view abs add addmm alias asinh atan bmm cat celu clamp clamp_max clamp_min clone
    cos detach div dot elu erf exp expand expm1 gelu glu hardsigmoid hardswish hardtanh leaky_relu log log1p
    log_sigmoid_forward maximum mean minimum mish mm mul mv native_layer_norm neg ones_like permute pow reciprocal relu
    rsqrt rsub select sigmoid silu sin slice softplus split split_with_sizes sqrt squeeze stack sub sum t tanh transpose
    unbind unsqueeze view zeros_like""".split()  # noqa: SIM905
)
"""Pure arithmetic. A graph comes from a file or from the coordinator, and torch has operations that open files."""


class TanhHead(nn.Sequential):
    """The default network: one tanh layer from (rows, inputs) to location and log scale, (rows, 2)."""

    def __init__(self, inputs: int, hidden: int = 6) -> None:
        super().__init__(nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, 2))


def trace(module: nn.Module, inputs: int | None = None) -> Traced:
    """Record what a module does to one row. Without `inputs`, its first linear layer gives their number."""
    if not isinstance(module, nn.Module):
        raise SettingsError(f"'head' cannot be {module!r}. Give 'network', 'linear' or a torch.nn.Module.")
    module = copy.deepcopy(module).double().eval()
    inputs = inputs or next((m.in_features for m in module.modules() if isinstance(m, nn.Linear)), 0)
    named = {name: p.detach() for name, p in module.named_parameters() if p.requires_grad}
    sizes = [p.numel() for p in named.values()]
    if not 0 < sum(sizes) <= MOST_PARAMETERS:
        raise SettingsError(f"The head has {sum(sizes)} trainable parameters. Give it 1 to {MOST_PARAMETERS}.")

    def call(flat: torch.Tensor, row: torch.Tensor) -> torch.Tensor:
        pieces = {name: piece.view(p.shape) for (name, p), piece in zip(named.items(), flat.split(sizes), strict=True)}
        output = torch.func.functional_call(module, pieces, (row,))
        if isinstance(output, tuple | list):
            output = torch.cat([part.reshape(1) for part in output])
        return output.reshape(2)

    start = torch.cat([p.reshape(-1) for p in named.values()])
    try:
        traced = make_fx(call)(start, torch.zeros(1, inputs, dtype=torch.float64))
        graph = json.dumps([_describe(node, traced) for node in traced.graph.nodes], default=str)
    except (RuntimeError, TypeError, ValueError) as error:
        raise SettingsError(
            f"The head cannot be used ({error}). It must map (rows, {inputs}) to (rows, 2), location and log scale, "
            "without branching on values."
        ) from error
    _compile(graph)
    penalised = np.repeat([float(p.ndim > 1) for p in named.values()], sizes)
    return Traced(inputs, graph, start.numpy(), penalised)


def forward(graph: str, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Head.forward` of a traced module."""
    everywhere = torch.vmap(torch.vmap(_compile(graph), (None, 0)), (0, None))
    output = everywhere(torch.tensor(parameters), torch.tensor(x)[:, None]).numpy()
    return output[..., 0], output[..., 1]


def sensitivity(graph: str, parameters: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`Network.sensitivity` of a traced module."""
    function = _compile(graph)
    gradient = torch.func.grad(lambda p, row, mix: (function(p, row) * mix).sum())
    everywhere = torch.vmap(torch.vmap(gradient, (None, 0, 0), 1), (0, None, 0))
    return everywhere(torch.tensor(parameters), torch.tensor(x)[:, None], torch.tensor(np.stack([a, b], -1))).numpy()


def _describe(node: torch.fx.Node, traced: torch.fx.GraphModule) -> list[Any]:
    if node.op == "get_attr":
        return [node.name, "constant", operator.attrgetter(str(node.target))(traced).tolist(), {}]
    target = "getitem" if node.target is operator.getitem else str(node.target)
    keywords = {name: value for name, value in node.kwargs.items() if name not in ("pin_memory", "memory_format")}
    args, kwargs = torch.fx.map_arg((node.args, keywords), lambda source: {"node": source.name})
    return [node.name, target if node.op == "call_function" else node.op, args, kwargs]


def _operation(target: str) -> Callable[..., Any]:
    if target == "getitem":
        return operator.getitem
    if target == "constant":
        return lambda values: torch.tensor(values, dtype=torch.float64)
    if target == "output":
        return lambda value: value
    _, name, overload = target.split(".")
    name = name.removesuffix("_")  # each in-place operation has a twin that returns a new tensor
    if name not in _ALLOWED:
        raise SettingsError(
            f"The head uses torch's '{name}', which cannot be stored. Use plain layers and activations."
        )
    return getattr(getattr(torch.ops.aten, name), overload)


@lru_cache(maxsize=8)
def _compile(graph: str) -> Callable[[torch.Tensor, torch.Tensor], torch.Tensor]:
    nodes = json.loads(graph)
    steps = [(name, _operation(op), [args] if op == "constant" else args, kw) for name, op, args, kw in nodes[2:]]

    def run(parameters: torch.Tensor, row: torch.Tensor) -> torch.Tensor:
        values = {nodes[0][0]: parameters, nodes[1][0]: row}

        def resolve(item: Any) -> Any:
            if isinstance(item, list):
                return [resolve(part) for part in item]
            return values[item["node"]] if isinstance(item, dict) else item

        for name, operation, args, kwargs in steps:
            values[name] = operation(*resolve(args), **{key: resolve(value) for key, value in kwargs.items()})
        return values[steps[-1][0]]

    return run
