"""Federated failure-time prediction on Flower. docs/api.md describes these names; all else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from .backtesting import backtest as backtest
    from .client_app import make_client_app as make_client_app
    from .data.fleet import Fleet as Fleet
    from .data.matrix import Table as Table
    from .data.read import read as read
    from .data.truth import read_truth as read_truth
    from .engines.local import LocalGrid as LocalGrid
    from .errors import FedprogError as FedprogError
    from .errors import FedprogWarning as FedprogWarning
    from .federation.federation import Federation as Federation
    from .federation.stragglers import StragglerGrid as StragglerGrid
    from .fitting import fit as fit
    from .metrics import evaluate as evaluate
    from .model import Model as Model
    from .model import load as load
    from .numerics.torch_heads import TanhHead as TanhHead
    from .prediction import Prediction as Prediction
    from .report import write_report as write_report
    from .settings import Settings as Settings
    from .site.policy import Policy as Policy
    from .site.site import Site as Site
    from .training.pipeline import train as train
    from .training.standardisation import standardise as standardise

# Imported on first use, so that `fedprog --help` and a deployed site do not pay for pandas or torch.
_HOMES = {
    "FedprogError": "errors",
    "FedprogWarning": "errors",
    "Federation": "federation.federation",
    "Fleet": "data.fleet",
    "LocalGrid": "engines.local",
    "Model": "model",
    "Policy": "site.policy",
    "Prediction": "prediction",
    "Settings": "settings",
    "Site": "site.site",
    "StragglerGrid": "federation.stragglers",
    "Table": "data.matrix",
    "TanhHead": "numerics.torch_heads",
    "backtest": "backtesting",
    "evaluate": "metrics",
    "fit": "fitting",
    "load": "model",
    "make_client_app": "client_app",
    "read": "data.read",
    "read_truth": "data.truth",
    "standardise": "training.standardisation",
    "train": "training.pipeline",
    "write_report": "report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fedprog_flower' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
