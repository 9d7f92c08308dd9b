"""Flower app bundles that hold a generated pyproject.toml alone. All code is installed beforehand."""

import io
import tomllib
import zipfile
import zlib
from collections.abc import Iterable

import tomli_w

from ..base import flower_internals as flower
from ..protocol.run_config import SERVER_APP

PUBLISHER, NAME, VERSION = "fedprog", "fedprog", "1.0.0"
BUNDLE_ID = f"{PUBLISHER}/{NAME}"
_MOST_BYTES = 1 << 20


def make_bundle(client_app: str, server_app: str = SERVER_APP, keys: Iterable[str] = ()) -> bytes:
    """A bundle that names two installed apps, and lets a run set these keys."""
    app = {
        "publisher": PUBLISHER,
        "components": {"serverapp": server_app, "clientapp": client_app},
        "config": dict.fromkeys(keys, ""),
    }
    project = {"project": {"name": NAME, "version": VERSION}, "tool": {"flwr": {"app": app}}}
    bundle: bytes = flower.build_fab_from_files({"pyproject.toml": tomli_w.dumps(project).encode()})[0]
    return bundle


def named_client_app(bundle: bytes) -> str | None:
    """The ClientApp that someone else's bundle names, if it is a bundle. Nothing is unpacked."""
    try:
        with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
            entry = archive.getinfo("pyproject.toml")
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # only these unpack piecewise
                return None
            with archive.open(entry) as stream:
                text = stream.read(_MOST_BYTES).decode()
        name = tomllib.loads(text)["tool"]["flwr"]["app"]["components"]["clientapp"]
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, TypeError, ValueError):
        return None
    return name if isinstance(name, str) else None
