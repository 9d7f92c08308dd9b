"""From a user's torch module to a head that can travel and be stored. Torch is imported only for such a head."""

import copy
import json
import operator
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.fx.experimental.proxy_tensor import make_fx

from ...base.errors import SettingsError
from .parametric import Traced
from .torch_graph import compile_graph

MOST_PARAMETERS = 1000
"""A reply holds an information matrix for each fold, so it grows with the square of this number."""


class TanhHead(nn.Sequential):
    """The torch module of `head="network"`: one tanh layer, which gives the location and the log scale.

    Args:
        inputs: Two for the age, and one for each score.
        hidden: The number of tanh units.
    """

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
    compile_graph(graph)
    penalised = np.repeat([float(p.ndim > 1) for p in named.values()], sizes)
    return Traced(inputs, graph, start.numpy(), penalised)


def _describe(node: torch.fx.Node, traced: torch.fx.GraphModule) -> list[Any]:
    if node.op == "get_attr":
        return [node.name, "constant", operator.attrgetter(str(node.target))(traced).tolist(), {}]
    target = "getitem" if node.target is operator.getitem else str(node.target)
    keywords = {name: value for name, value in node.kwargs.items() if name not in ("pin_memory", "memory_format")}
    args, kwargs = torch.fx.map_arg((node.args, keywords), lambda source: {"node": source.name})
    return [node.name, target if node.op == "call_function" else node.op, args, kwargs]
