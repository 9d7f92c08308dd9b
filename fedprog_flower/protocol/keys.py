"""A site's key pair, in OpenSSH's formats as Flower wants them. The public half carries the site's name."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from ..base.errors import SettingsError
from ..base.files import write_text
from ..base.system import is_open_to_others


@dataclass(frozen=True)
class PublicKey:
    name: str
    key: ec.EllipticCurvePublicKey

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self._openssh()).hexdigest()[:32]

    @property
    def file_name(self) -> str:
        return f"{quote(self.name, safe='')[:80].lstrip('.')}.{self.fingerprint[:8]}.pub"

    def save(self, path: Path) -> None:
        write_text(path, f"{self._openssh().decode()} {self.name}\n")

    def _openssh(self) -> bytes:
        return self.key.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)


def make_key(path: Path) -> None:
    secret = ec.generate_private_key(ec.SECP384R1()).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
    )
    write_text(path, secret.decode(), 0o600)


def public_half(path: Path, name: str) -> PublicKey:
    return PublicKey(name, read_private_key(path).public_key())


def read_private_key(path: Path) -> ec.EllipticCurvePrivateKey:
    """It must be sound, and kept from other accounts."""
    try:
        key = serialization.load_ssh_private_key(_read(path), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise SettingsError(
            f"{path} is not an ECDSA key without a passphrase. Use the site.key of `fedprog site init`."
        )
    if is_open_to_others(path):
        raise SettingsError(f"{path} is open to other accounts. Run: chmod 600 {path}")
    return key


def read_public_key(path: Path) -> PublicKey:
    content = _read(path).removeprefix(b"\xef\xbb\xbf").strip()
    if b"PRIVATE KEY" in content:
        raise SettingsError(
            f"{path} is a private key, which must never leave its site. Have the site make a new one and send site.pub."
        )
    try:
        key, words = serialization.load_ssh_public_key(content), content.decode().split(maxsplit=2)
    except (ValueError, UnsupportedAlgorithm):
        key, words = None, []
    if not isinstance(key, ec.EllipticCurvePublicKey) or not all(map(str.isprintable, words)):
        raise SettingsError(f"{path} is not one ECDSA public key. Use the site.pub that `fedprog site init` wrote.")
    return PublicKey(words[2] if len(words) > 2 else path.stem, key)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SettingsError(f"{path}: cannot read the key ({error.strerror}). Check the path.") from error
