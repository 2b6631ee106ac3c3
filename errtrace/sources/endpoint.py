"""Asking a server for JSON, with errors that tell "unreachable" from "refused"."""

import json
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import httpx

from errtrace.sources.protocol import Refused, SourceError, Unreachable

T = TypeVar("T")

_TIMEOUT = httpx.Timeout(30.0, connect=5.0)
_MAX_SECONDS = 60.0
_MAX_BYTES = 128 * 1024 * 1024


class NoSuchPath(SourceError):
    """A 404, which is "no match" on some paths and "wrong URL" on others."""


class BadRequest(SourceError):
    """A 400."""


class TooLarge(SourceError):
    """The server will not send an answer so large, or it is more than we read."""


class Endpoint:
    def __init__(
        self, product: str, port: int, url: str, headers: Mapping[str, str], option: str = "--header"
    ) -> None:
        self._option = option
        self._hint = f"{product}'s query API is usually on port {port}"
        try:
            self._url = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
            usable = (
                self._url.scheme in ("http", "https") and self._url.host and (self._url.port or 0) < 65536
            )
        except (httpx.InvalidURL, ValueError):
            usable = False
        if not usable:
            # The URL is not quoted, because it may hold a password.
            raise ValueError(f"{product}'s URL must look like http://localhost:{port}.")
        if not all(value.isascii() and value.isprintable() for value in headers.values()):
            raise ValueError("A tenant or a header's value must be one line of ASCII.")
        self.name = f"{product} at {_public(self._url)}"
        self._headers = {"accept": "application/json", **{k: v.strip() for k, v in headers.items()}}
        self._secrets = [value.split()[-1] for value in headers.values() if len(value.strip()) > 7]
        try:
            self._tls = httpx.create_ssl_context() if self._url.scheme == "https" else None
        except OSError as error:
            raise ValueError(f"The certificates in SSL_CERT_FILE are unusable: {error}") from None

    def get(
        self, path: str, read: Callable[[Any], T], parameters: Mapping[str, str | int] | None = None
    ) -> T:
        """What `read` makes of the reply. A reply of another shape is a SourceError."""
        url = self._url.copy_with(path=self._url.path.rstrip("/") + path).copy_merge_params(parameters or {})
        response, body = self._fetch(url)
        status = response.status_code
        if response.has_redirect_location:
            # Never followed: the headers hold credentials that were meant for this server alone.
            raise Refused(
                f"{self.name} redirects to {_public(url.join(response.headers['location']))}. If that is "
                f"a sign-in page, send credentials with {self._option}; if it is the server, give that URL."
            )
        if status in (401, 403, 407):
            tenant = ", and --tenant" if self._option == "--header" else ""
            raise Refused(
                f"{self.name} refused the request ({self._quote(status, body)}). "
                f"Check the credentials in {self._option}{tenant}."
            )
        if status == 404:
            raise NoSuchPath(f"{self.name} has no {path} (404). Check the URL: {self._hint}.")
        if status in (502, 503, 504):
            raise Unreachable(f"{self.name} is unreachable behind its gateway ({self._quote(status, body)}).")
        if not response.is_success:
            error = {400: BadRequest, 413: TooLarge, 422: TooLarge}.get(status, SourceError)
            raise error(f"{self.name} could not answer ({self._quote(status, body)}).")
        try:
            return read(json.loads(body))
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            raise SourceError(
                f"{self.name} answered {path} with something unexpected. Check the URL: {self._hint}."
            ) from None

    def _fetch(self, url: httpx.URL) -> tuple[httpx.Response, bytearray]:
        deadline = time.monotonic() + _MAX_SECONDS
        body = bytearray()
        try:
            # With plain HTTP there is nothing to verify, and loading the certificates is slow.
            with (
                httpx.Client(verify=self._tls or False, timeout=_TIMEOUT, follow_redirects=False) as client,
                client.stream("GET", url, headers=self._headers) as response,
            ):
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > _MAX_BYTES or time.monotonic() > deadline:
                        raise TooLarge(f"The answer of {self.name} is too long. Ask for a shorter period.")
        except httpx.ReadTimeout:
            raise Unreachable(f"{self.name} did not answer in time. Try a shorter period.") from None
        except (httpx.RequestError, UnicodeError) as error:
            reason = str(error)[:200] or type(error).__name__
            raise Unreachable(
                f"{self.name} is unreachable ({reason}). Check the URL: {self._hint}."
            ) from None
        return response, body

    def _quote(self, status: int, body: bytearray) -> str:
        text = " ".join(body[:8192].decode(errors="replace").split())
        for secret in self._secrets:
            text = text.replace(secret, "...")
        return f"{status}: {text[:200]}" if text and not text.startswith("<") else str(status)


def quoted(text: str) -> str:
    """A string in TraceQL or PromQL. Its escapes are Go's, which include every one that JSON needs."""
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False)


def literal(text: str) -> str:
    """A regular expression, in Go's syntax, that matches just this text."""
    return re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", text)


def _public(url: httpx.URL) -> str:
    return f"{url.scheme}://{url.netloc.decode()}{url.path.rstrip('/')}"
