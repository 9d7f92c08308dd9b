"""The three stages as Flower strategies. They run at the coordinator, so their code is in `coordinator/strategies`."""

from .coordinator.strategies import LLSRegression, ParallelSubspace, ScoreAggregation, SequentialSubspace, SumStrategy

__all__ = ["LLSRegression", "ParallelSubspace", "ScoreAggregation", "SequentialSubspace", "SumStrategy"]
