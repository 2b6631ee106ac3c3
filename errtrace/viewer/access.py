"""Who may read the viewer, and what a browser may do with its pages."""

import base64
import hmac
import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9.-]+))(?::[0-9]{1,5})?")

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


def is_loopback(host: str) -> bool:
    """By its spelling alone: what a name resolves to is in the hands of whoever owns the name."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class AccessControl:
    """With a token, every request must carry it. With none, every request must name this machine."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(Headers(scope=scope)) or self.app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._token:
            if hmac.compare_digest(_presented(headers.get("authorization", "")), self._token.encode()):
                return None
            return PlainTextResponse(
                "This viewer needs its token: give it as the password, with any user name.\n",
                401,
                {"www-authenticate": 'Basic realm="errtrace", charset="UTF-8"'},
            )
        # A page on another site can point its own name at 127.0.0.1, but cannot change this header.
        host = _HOST.fullmatch(headers.get("host", "").lower())
        if host and is_loopback(host[1] or host[2]):
            return None
        return PlainTextResponse(
            "This viewer answers to localhost alone. To use another name, start it with a token.\n", 403
        )


def _presented(authorization: str) -> bytes:
    # Basic, because a browser keeps it to one origin; a cookie would go to every port of the host.
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
