"""Keeps the SuperLink's nodes equal to the public keys in the coordinator's folder."""

import time
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from ...base import flower_internals as flower
from ...base.errors import SettingsError
from ...base.patches import forget_node_key
from ...protocol.keys import PublicKey, read_public_key
from ..services import notice
from .folder import Coordinator

_GRACE = 5.0
"""Seconds for which a key file may be gone, as while an editor or a backup replaces it."""


class Roster:
    def __init__(self, coordinator: Coordinator, state: Any) -> None:
        self.coordinator, self.state = coordinator, state
        self._nodes: dict[str, tuple[str, int]] = {}
        """Name and node id, by the key's fingerprint."""
        self._files: dict[Path, tuple[PublicKey, float]] = {}
        """The key that each file last held, and when the file was last there."""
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
            self.state.delete_node(flower.NOOP_FLWR_AID, node)
            notice(f"{name} is no longer admitted.")
        for fingerprint in keys.keys() - self._nodes.keys():
            key = keys[fingerprint].key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
            forget_node_key(self.state, key)
            owner = flower.NOOP_FLWR_AID, flower.NOOP_ACCOUNT_NAME
            node = self.state.create_node(*owner, key, flower.HEARTBEAT_DEFAULT_INTERVAL)
            self._nodes[fingerprint] = keys[fingerprint].name, node
        online = self._now_online()
        for name, node in sorted(self._nodes.values()):
            if (node in online) != (node in self._online):
                notice(f"{name} is {'online' if node in online else 'offline'} (node {node}).")
        self._online = online

    def _now_online(self) -> set[int]:
        return {node.node_id for node in self.state.get_node_info(statuses=["online"])}

    def _keys(self) -> dict[str, PublicKey]:
        """A file that cannot be read stands for the key that it held before. Only deleting it puts a site out."""
        now = time.monotonic()
        for path in self.coordinator.key_files():
            try:
                self._files[path] = read_public_key(path), now
            except SettingsError as error:
                self._complain(str(error))
                if path in self._files:
                    self._files[path] = self._files[path][0], now
        self._files = {path: entry for path, entry in self._files.items() if now - entry[1] <= _GRACE}
        return {key.fingerprint: key for key, _ in self._files.values()}

    def _complain(self, text: str) -> None:
        if text not in self._complaints:
            self._complaints.add(text)
            notice(f"warning: {text}")
