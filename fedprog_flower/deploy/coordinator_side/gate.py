"""What the SuperLink serves to whom.

Flower puts the sites' routes, and those that register nodes and submit code, on one port, and authenticates the sites'
only. Here the port that sites reach has their routes alone. It is the socket that decides, not the caller's address,
so a proxy or a tunnel on the coordinator's machine does not open the others.
"""

import re
import time
from collections.abc import Callable

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from ..._version import __version__
from ..status import ROUTE

_SITE_ROUTES = re.compile(r"/v1/fleet/[a-z-]+")


def gated(app: ASGIApp, control: tuple[str, int], standing: Callable[[str], str]) -> ASGIApp:
    """`control` is the address of the socket that has all routes. `standing` describes a key by its fingerprint."""

    async def gate(scope: Scope, receive: Receive, send: Send) -> None:
        target = app
        if scope["type"] != "lifespan":
            if scope["path"] == ROUTE:
                key = standing(scope["query_string"].decode("latin-1"))
                target = JSONResponse({"key": key, "version": __version__, "time": time.time()})
            elif tuple(scope.get("server") or ()) != control and not _SITE_ROUTES.fullmatch(scope["path"]):
                target = JSONResponse({"detail": "This port serves sites only."}, 403)
        await target(scope, receive, send)

    return gate
