"""The coordinator's certificate authority, and the server certificate that it signs."""

import ipaddress
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ..base.errors import SettingsError
from ..base.files import write_text

_AUTHORITY_DAYS, _SERVER_DAYS = 3650, 825
_PEM = serialization.Encoding.PEM


def make_authority(folder: Path) -> None:
    """Write ca.crt and ca.key."""
    key, name = ec.generate_private_key(ec.SECP384R1()), _name(f"fedprog authority {secrets.token_hex(4)}")
    draft = _draft(name, name, key, _AUTHORITY_DAYS, authority=True)
    _save(folder / "ca.crt", folder / "ca.key", draft.sign(key, hashes.SHA384()), key)


def issue_server_certificate(folder: Path, hosts: Iterable[str]) -> None:
    """Write server.pem and server.key, valid for these names and addresses."""
    authority = read_certificate(folder / "ca.crt")
    try:
        signer = serialization.load_pem_private_key((folder / "ca.key").read_bytes(), None)
        if not isinstance(signer, ec.EllipticCurvePrivateKey) or signer.public_key() != authority.public_key():
            raise ValueError("another key")
    except (ValueError, TypeError):
        raise SettingsError(f"{folder / 'ca.key'} is not the key of ca.crt. Restore both from a backup.") from None
    key = ec.generate_private_key(ec.SECP384R1())
    draft = (
        _draft(_name("fedprog coordinator"), authority.subject, key, _SERVER_DAYS, authority=False)
        .add_extension(x509.SubjectAlternativeName(map(_alternative_name, dict.fromkeys(hosts))), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )
    _save(folder / "server.pem", folder / "server.key", draft.sign(signer, hashes.SHA384()), key)


def read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except OSError as error:
        raise SettingsError(f"{path}: cannot read it ({error.strerror}). It is the coordinator's ca.crt.") from error
    except ValueError:
        raise SettingsError(f"{path} is not a certificate in PEM format. Use the coordinator's ca.crt.") from None


def certificate_fingerprint(path: Path) -> str:
    """For two people to compare, over another channel than the one that carried the file."""
    return read_certificate(path).fingerprint(hashes.SHA256()).hex()[:32]


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int, *, authority: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # a site's clock may be behind
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(authority, 0 if authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _save(public: Path, private: Path, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> None:
    secret = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_text(private, secret.decode(), 0o600)
    write_text(public, certificate.public_bytes(_PEM).decode())
