"""Keeps the SuperLink's nodes equal to the public keys in the coordinator's folder."""

from flwr.common.constant import HEARTBEAT_DEFAULT_INTERVAL, NOOP_ACCOUNT_NAME, NOOP_FLWR_AID
from flwr.server.superlink.linkstate import LinkState
from flwr.supercore.primitives.asymmetric import public_key_to_bytes

from ..base.errors import SettingsError
from .coordinator import Coordinator
from .keys import PublicKey, read_public_key
from .services import notice


class Roster:
    def __init__(self, coordinator: Coordinator, state: LinkState) -> None:
        self.coordinator, self.state = coordinator, state
        self._nodes: dict[str, tuple[str, int]] = {}
        """Name and node id, by the key's fingerprint."""
        self._online: set[int] = set()
        self._complaints: set[str] = set()

    def standing(self, fingerprint: str) -> str:
        if not (node := self._nodes.get(fingerprint)):
            return "unknown"
        return "online" if node[1] in self._now_online() else "offline"

    def refresh(self) -> None:
        """Register new keys, drop those whose files are gone, and say who came and went."""
        keys = self._keys()
        for fingerprint in self._nodes.keys() - keys.keys():
            name, node = self._nodes.pop(fingerprint)
            self.state.delete_node(NOOP_FLWR_AID, node)
            notice(f"{name} is no longer admitted.")
        for fingerprint in keys.keys() - self._nodes.keys():
            name, key = keys[fingerprint].name, public_key_to_bytes(keys[fingerprint].key)
            try:
                node = self.state.create_node(NOOP_FLWR_AID, NOOP_ACCOUNT_NAME, key, HEARTBEAT_DEFAULT_INTERVAL)
                self._nodes[fingerprint] = name, node
            except ValueError:
                self._complain(f"Flower has had the key of {name} before. Start the coordinator again to admit it.")
        online = self._now_online()
        for name, node in sorted(self._nodes.values()):
            if (node in online) != (node in self._online):
                notice(f"{name} is {'online' if node in online else 'offline'} (node {node}).")
        self._online = online

    def _now_online(self) -> set[int]:
        return {node.node_id for node in self.state.get_node_info(statuses=["online"])}

    def _keys(self) -> dict[str, PublicKey]:
        keys = []
        for path in self.coordinator.key_files():
            try:
                keys.append(read_public_key(path))
            except SettingsError as error:
                self._complain(str(error))
        return {key.fingerprint: key for key in keys}

    def _complain(self, text: str) -> None:
        if text not in self._complaints:
            self._complaints.add(text)
            notice(f"warning: {text}")
