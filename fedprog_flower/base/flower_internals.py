"""Every name of Flower's that we use and that is not public, or is deprecated. Each is imported on first use.

The strategies, the apps and the local engine work without them. Flower's simulation engine and the deployment kit ask
here whether the installed Flower has what they need. What is changed inside Flower stands in `patches`.
"""

import inspect
from importlib import import_module
from typing import Any

import flwr

from .errors import FedprogError

DEPLOYABLE = range(40, 43)
"""The minor versions of Flower 1 on which the deployment kit's defences were tested. It starts on no other."""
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


def exists(name: str) -> bool:
    """Whether the installed Flower has one of these names."""
    try:
        __getattr__(name)
    except (ImportError, AttributeError):
        return False
    return True


def is_simulation_grid(grid: object) -> bool:
    """Whether a grid is that of Flower's simulation engine. It goes by the class's name, whose module has moved."""
    return any(cls.__name__ == "InMemoryGrid" and cls.__module__.startswith("flwr.") for cls in type(grid).__mro__)


def has_known_engine_loop() -> bool:
    """Whether the simulation engine stores and hands out messages in the way that `patches.quick_dispatch` expects."""
    try:
        loop = __getattr__("engine_loop").add_messages_to_queue
        store = __getattr__("InMemoryLinkState").store_message_ins
        return (
            tuple(inspect.signature(loop).parameters) == ("state", "queue", "nodes_mapping", "f_stop")
            and set(loop.__code__.co_names) == {"is_set", "keys", "get_message_ins", "put", "wait"}
            and len(inspect.signature(store).parameters) == 2
            and "store_message_ins" in __getattr__("InMemoryGrid").push_messages.__code__.co_names
        )
    except (ImportError, AttributeError):
        return False


def check(role: str) -> None:
    """Raises FedprogError unless Flower is as the "site" or the "coordinator" of a deployment expects."""
    names, shapes = (_SITE, _site_faults) if role == "site" else (_COORDINATOR, _coordinator_faults)
    if not flwr.__version__.startswith(tuple(f"1.{minor}." for minor in DEPLOYABLE)):
        problem = f"This is Flower {flwr.__version__}"
    elif faults := [name for name in _BOTH | names if not exists(name)] or shapes():
        problem = f"This Flower {flwr.__version__} differs from its release ({', '.join(faults)})"
    else:
        return
    raise FedprogError(
        f"{problem}, so the {role} does not start. It works with Flower 1.{DEPLOYABLE[0]} to 1.{DEPLOYABLE[-1]}. Run "
        f'`pip install "flwr[simulation]==1.{DEPLOYABLE[-1]}.*"`, or use the SuperLink and SuperNodes of Flower itself.'
    )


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
