"""Running a traced torch module, which is a list of tensor operations."""

import json
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from ...base.errors import SettingsError

_ALLOWED = frozenset(
    """_log_softmax _softmax _unsafe_view abs add addmm alias asinh atan bmm cat celu clamp clamp_max clamp_min clone
    cos detach div dot elu erf exp expand expm1 gelu glu hardsigmoid hardswish hardtanh leaky_relu log log1p
    log_sigmoid_forward maximum mean minimum mish mm mul mv native_layer_norm neg ones_like permute pow reciprocal relu
    rsqrt rsub select sigmoid silu sin slice softplus split split_with_sizes sqrt squeeze stack sub sum t tanh transpose
    unbind unsqueeze view zeros_like""".split()  # noqa: SIM905
)
"""Pure arithmetic. A graph comes from a file or from the coordinator, and torch has operations that open files."""


def forward(graph: str, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Head.forward` of a traced module."""
    everywhere = torch.vmap(torch.vmap(compile_graph(graph), (None, 0)), (0, None))
    output = everywhere(torch.tensor(parameters), torch.tensor(x)[:, None]).numpy()
    return output[..., 0], output[..., 1]


def sensitivity(graph: str, parameters: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`Network.sensitivity` of a traced module."""
    function = compile_graph(graph)
    gradient = torch.func.grad(lambda p, row, mix: (function(p, row) * mix).sum())
    everywhere = torch.vmap(torch.vmap(gradient, (None, 0, 0), 1), (0, None, 0))
    return everywhere(torch.tensor(parameters), torch.tensor(x)[:, None], torch.tensor(np.stack([a, b], -1))).numpy()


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
def compile_graph(graph: str) -> Callable[[torch.Tensor, torch.Tensor], torch.Tensor]:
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
