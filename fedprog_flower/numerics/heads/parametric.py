"""Regression heads: from inputs to the location and log scale of a distribution.

Every function takes the parameters of several members at once, (members, size), since the folds share messages.
"""

from abc import ABC, abstractmethod

import numpy as np

from ...base.records import record


class Head(ABC):
    """A parametric function of `inputs` numbers."""

    inputs: int

    @abstractmethod
    def forward(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Location and log scale, each (members, rows), for x of shape (rows, inputs)."""

    @abstractmethod
    def stiffness(self) -> np.ndarray:
        """(size,) Each parameter's share of the ridge penalty."""


class Network(Head):
    """A head that is not linear in its parameters."""

    @abstractmethod
    def initial(self, members: int, rng: np.random.Generator) -> np.ndarray:
        """(members, size) Starting values."""

    @abstractmethod
    def sensitivity(self, parameters: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(members, size, rows) Each row's gradient of a * location + b * log scale; a and b are (members, rows)."""


@record
class Linear(Head):
    """The paper's equation 3. The parameters are the intercept, the slopes and a constant log scale."""

    inputs: int

    def forward(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        location = parameters[:, :1] + parameters[:, 1:-1] @ x.T
        return location, np.repeat(parameters[:, -1:], len(x), axis=1)

    def stiffness(self) -> np.ndarray:
        return np.concatenate([[0.0], np.ones(self.inputs), [0.0]])


@record
class Tanh(Network):
    """The torch module `TanhHead` in closed form, which spares every deployed message the import of torch.

    The parameters are the module's, in order: hidden weights and biases, output weights and biases.
    """

    inputs: int
    hidden: int = 6

    def forward(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        activation, weights = self._layers(parameters, x)
        output = weights @ activation + parameters[:, -2:, None]
        return output[:, 0], output[:, 1]

    def stiffness(self) -> np.ndarray:
        # The location may use the hidden units freely. The scale is held back: it is what overfits first.
        return np.repeat([1.0, 0.05, 4.0, 0.0], [self.hidden * (self.inputs + 1), self.hidden, self.hidden, 2])

    def initial(self, members: int, rng: np.random.Generator) -> np.ndarray:
        sizes = [self.hidden * (self.inputs + 1), 2 * self.hidden, 2]
        return rng.normal(size=(members, sum(sizes))) * np.repeat([0.5 / np.sqrt(self.inputs + 1), 0.1, 0.0], sizes)

    def sensitivity(self, parameters: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        activation, weights = self._layers(parameters, x)
        a, b, columns = a[:, None], b[:, None], np.ascontiguousarray(x.T)
        back = (1 - activation**2) * (weights[:, 0, :, None] * a + weights[:, 1, :, None] * b)
        result = np.empty((*parameters.shape, len(x)))
        for j in range(self.hidden):
            np.multiply(back[:, j, None], columns, out=result[:, j * self.inputs : (j + 1) * self.inputs])
        np.concatenate([back, activation * a, activation * b, a, b], axis=1, out=result[:, self.hidden * self.inputs :])
        return result

    def _layers(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edge = self.hidden * self.inputs
        weights = parameters[:, :edge].reshape(-1, self.hidden, self.inputs)
        activation = np.tanh(weights @ x.T + parameters[:, edge : edge + self.hidden, None])
        return activation, parameters[:, edge + self.hidden : -2].reshape(-1, 2, self.hidden)


@record
class Traced(Network):
    """A user's torch module as a list of tensor operations, so that it travels and is stored as data."""

    inputs: int
    graph: str
    start: np.ndarray
    penalised: np.ndarray

    def forward(self, parameters: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from . import torch_graph

        return torch_graph.forward(self.graph, parameters, x)

    def stiffness(self) -> np.ndarray:
        return self.penalised

    def initial(self, members: int, rng: np.random.Generator) -> np.ndarray:
        return np.tile(self.start, (members, 1))

    def sensitivity(self, parameters: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from . import torch_graph

        return torch_graph.sensitivity(self.graph, parameters, x, a, b)
