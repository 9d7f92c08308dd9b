"""Every name of Flower's that we use and that is not public, or is deprecated. Each is imported on first use.

They are why Flower's minor version is pinned. Only `deploy` needs the sites' and the coordinator's groups, so Flower's
own SuperLink and SuperNode work without them.
"""

import inspect
import sys
from importlib import import_module
from typing import Any

import flwr

from .errors import FedprogError

SERIES = "1.42."
_LINK_STATE = {"InMemoryLinkState": "flwr.server.superlink.linkstate:InMemoryLinkState"}
_SIMULATION = _LINK_STATE | {
    "InMemoryGrid": "flwr.superlink.grid.inmemory_grid:InMemoryGrid",
    # Its successor is the command `flwr run`, which needs a SuperLink and cannot be given objects.
    "run_simulation": "flwr.simulation:run_simulation",
    "engine_loop": "flwr.server.superlink.fleet.vce.vce_api:",
}
_BOTH = {
    "Run": "flwr.supercore.run:Run",
    "TaskIdentity": "flwr.supercore.task_identity:TaskIdentity",
    "TaskType": "flwr.supercore.constant:TaskType",
    "build_fab_from_files": "flwr.cli.build:build_fab_from_files",
    "pull_objects": "flwr.supercore.inflatable.inflatable_utils:pull_objects",
    "AcquireTaskRequest": "flwr.proto.runtime_pb2:AcquireTaskRequest",
    "RuntimeHttpClient": "flwr.supercore.runtime:RuntimeHttpClient",
    "RuntimeVersionHttpInterceptor": "flwr.supercore.interceptors:RuntimeVersionHttpInterceptor",
    "SuperExecAuthHttpInterceptor": "flwr.supercore.interceptors.http:SuperExecAuthHttpInterceptor",
    "load_superexec_auth_secret": "flwr.supercore.auth:load_superexec_auth_secret",
}
_SITE = {
    "Fab": "flwr.supercore.fab:Fab",
    "ErrorCode": "flwr.common.constant:ErrorCode",
    "supernode_loop": "flwr.supernode.start_client_internal:",
    "flower_supernode": "flwr.supernode.cli:flower_supernode",
    "flwr_clientapp": "flwr.supernode.cli:flwr_clientapp",
}
_COORDINATOR = _LINK_STATE | {
    "HEARTBEAT_DEFAULT_INTERVAL": "flwr.common.constant:HEARTBEAT_DEFAULT_INTERVAL",
    "NOOP_ACCOUNT_NAME": "flwr.common.constant:NOOP_ACCOUNT_NAME",
    "NOOP_FLWR_AID": "flwr.common.constant:NOOP_FLWR_AID",
    "SuperLinkLifespan": "flwr.superlink.cli.flower_superlink:SuperLinkLifespan",
    "superlink_config": "flwr.superlink.cli.flower_superlink:_parse_superlink_lifespan_config",
    "create_app": "flwr.superlink.main:create_app",
    "flwr_serverapp": "flwr.superlink.cli:flwr_serverapp",
    "ControlHttpClient": "flwr.supercore.control:ControlHttpClient",
    "control_pb2": "flwr.proto.control_pb2:",
    "ProtoFab": "flwr.proto.fab_pb2:Fab",
    "user_config_to_proto": "flwr.common.serde:user_config_to_proto",
}
_HOMES = _SIMULATION | _BOTH | _SITE | _COORDINATOR
_PULL = (
    *("state", "object_store", "node_config", "receive", "get_run", "get_fab", "pull_object"),
    *("confirm_message_received", "trusted_entities"),
)


def __getattr__(name: str) -> Any:
    if not (home := _HOMES.get(name)):
        raise AttributeError(name)
    module, _, attribute = home.partition(":")
    return getattr(import_module(module), attribute) if attribute else import_module(module)


def is_instance(value: object, name: str) -> bool:
    """Imports nothing, since a class that was never imported has no instances."""
    return _HOMES[name].partition(":")[0] in sys.modules and isinstance(value, __getattr__(name))


def check(role: str) -> None:
    """Raises FedprogError unless Flower is as the "site" or the "coordinator" of a deployment expects."""
    names, shapes = (_SITE, _site_faults) if role == "site" else (_COORDINATOR, _coordinator_faults)
    faults = [name for name in _BOTH | names if not _exists(name)] or shapes()
    if faults or not flwr.__version__.startswith(SERIES):
        detail = f" ({', '.join(faults)})" if faults else ""
        raise FedprogError(
            f"Flower {flwr.__version__} differs from the one that this {role} was made for{detail}, so the {role} does "
            f"not start. Install flwr=={SERIES}0."
        )


def _exists(name: str) -> bool:
    try:
        __getattr__(name)
    except (ImportError, AttributeError):
        return False
    return True


def _site_faults() -> list[str]:
    """A site is held to its installed apps by standing in for these parts of the SuperNode's main loop."""
    loop = __getattr__("supernode_loop")
    try:
        pull = loop._pull_and_store_message
        known = (
            tuple(inspect.signature(pull).parameters) == _PULL
            and {"_verify_fab", "FAB_VERIFICATION_ERROR"} <= set(pull.__code__.co_names)
            and "_pull_and_store_message" in loop.start_client_internal.__code__.co_names
        )
    except AttributeError:
        known = False
    return [] if known else ["the SuperNode's main loop"]


def _coordinator_faults() -> list[str]:
    """The roster admits and drops keys in the SuperLink's state."""
    state = __getattr__("InMemoryLinkState")
    try:
        known = (
            tuple(inspect.signature(state.create_node).parameters)[1:5]
            == ("owner_aid", "owner_name", "public_key", "heartbeat_interval")
            and "node_public_key_to_node_id" in state.create_node.__code__.co_names
            and all(hasattr(state, name) for name in ("delete_node", "get_node_info"))
        )
    except AttributeError:
        known = False
    return [] if known else ["the SuperLink's register of nodes"]
