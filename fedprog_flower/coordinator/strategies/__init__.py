"""The three stages as Flower strategies. Each takes the arrays of the stage before, and adds its own."""

from .lls_regression import LLSRegression
from .parallel_subspace import ParallelSubspace
from .score_aggregation import ScoreAggregation
from .sequential_subspace import SequentialSubspace
from .sum_strategy import SumStrategy

__all__ = ["LLSRegression", "ParallelSubspace", "ScoreAggregation", "SequentialSubspace", "SumStrategy"]
