"""What a network error means, told by its type and never by its text."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from traceback import walk_tb

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase, Verdict


@dataclass(frozen=True, slots=True)
class _Meaning:
    cause: Cause
    phase: Phase | None = None
    #: Whether the request may have left; None when the type does not tell.
    sent: bool | None = None
    #: The type wraps other errors, so its cause may say more.
    generic: bool = False
    #: Set where a retry cannot help, to the reason that is reported.
    permanent: str | None = None


_CONNECT_TIMEOUT = _Meaning(Cause.TIMEOUT, Phase.CONNECT, sent=False)
_READ_TIMEOUT = _Meaning(Cause.TIMEOUT, Phase.READ, sent=True)
_POOL = _Meaning(Cause.POOL, Phase.POOL, sent=False)
_DNS = _Meaning(Cause.DNS, sent=False)
_NOT_CONNECTED = _Meaning(Cause.REFUSED, sent=False, generic=True)
_CONNECTION_LOST = _Meaning(Cause.RESET, generic=True)
_BAD_RESPONSE = _Meaning(Cause.PROTOCOL, sent=True)
_REDIRECT_LOOP = _Meaning(Cause.PROTOCOL, sent=True, permanent="too_many_redirects")
_UNSENDABLE = _Meaning(Cause.PROTOCOL, sent=False, permanent="unsendable_request")
_BAD_CERTIFICATE = _Meaning(Cause.TLS, sent=False, permanent="bad_certificate")
_TLS_CUT_OFF = _Meaning(Cause.TLS)

# Keyed by top-level package and class name. An exception takes the first of its MRO that is listed.
_MEANINGS: dict[str, _Meaning | None] = {
    "builtins.ConnectionRefusedError": _Meaning(Cause.REFUSED, sent=False),
    "builtins.ConnectionError": _Meaning(Cause.RESET),
    "builtins.TimeoutError": _Meaning(Cause.TIMEOUT),
    "socket.gaierror": _DNS,
    "socket.herror": _DNS,
    "ssl.SSLCertVerificationError": _BAD_CERTIFICATE,
    "ssl.SSLEOFError": _TLS_CUT_OFF,
    "ssl.SSLSyscallError": _TLS_CUT_OFF,
    "ssl.SSLZeroReturnError": _TLS_CUT_OFF,
    # Not errors: non-blocking TLS waits for the socket while handling these.
    "ssl.SSLWantReadError": None,
    "ssl.SSLWantWriteError": None,
    "ssl.SSLError": _Meaning(Cause.TLS, permanent="tls_mismatch"),
    "http.RemoteDisconnected": _Meaning(Cause.RESET, sent=True),
    "http.IncompleteRead": _Meaning(Cause.RESET, sent=True),
    "http.BadStatusLine": _BAD_RESPONSE,
    "http.LineTooLong": _BAD_RESPONSE,
    "h11.RemoteProtocolError": _BAD_RESPONSE,
    "httpx.ConnectTimeout": _CONNECT_TIMEOUT,
    "httpx.ReadTimeout": _READ_TIMEOUT,
    "httpx.WriteTimeout": _Meaning(Cause.TIMEOUT, Phase.WRITE, sent=True),
    "httpx.PoolTimeout": _POOL,
    "httpx.TimeoutException": _Meaning(Cause.TIMEOUT),
    "httpx.ConnectError": _NOT_CONNECTED,
    "httpx.ProxyError": _NOT_CONNECTED,
    "httpx.ReadError": _Meaning(Cause.RESET, sent=True, generic=True),
    "httpx.UnsupportedProtocol": _UNSENDABLE,
    "httpx.LocalProtocolError": _UNSENDABLE,
    "httpx.TransportError": _CONNECTION_LOST,
    "httpx.DecodingError": _BAD_RESPONSE,
    "httpx.TooManyRedirects": _REDIRECT_LOOP,
    "urllib3.NameResolutionError": _DNS,
    "urllib3.NewConnectionError": _NOT_CONNECTED,
    "urllib3.ConnectTimeoutError": _CONNECT_TIMEOUT,
    "urllib3.ReadTimeoutError": _READ_TIMEOUT,
    "urllib3.EmptyPoolError": _POOL,
    "urllib3.ClosedPoolError": _Meaning(Cause.POOL, sent=False),
    "urllib3.ProtocolError": _CONNECTION_LOST,
    "urllib3.DecodeError": _BAD_RESPONSE,
    "requests.ConnectTimeout": _CONNECT_TIMEOUT,
    "requests.ReadTimeout": _READ_TIMEOUT,
    "requests.Timeout": _Meaning(Cause.TIMEOUT),
    "requests.ProxyError": _NOT_CONNECTED,
    "requests.SSLError": _Meaning(Cause.TLS, generic=True),
    "requests.ConnectionError": _CONNECTION_LOST,
    "requests.ChunkedEncodingError": _CONNECTION_LOST,
    "requests.ContentDecodingError": _BAD_RESPONSE,
    "requests.TooManyRedirects": _REDIRECT_LOOP,
    "requests.RetryError": _Meaning(Cause.STATUS, sent=True, permanent="retries_spent"),
    "aiohttp.ConnectionTimeoutError": _CONNECT_TIMEOUT,
    "aiohttp.ServerTimeoutError": _READ_TIMEOUT,
    "aiohttp.ClientConnectorDNSError": _DNS,
    "aiohttp.ClientConnectorCertificateError": _BAD_CERTIFICATE,
    "aiohttp.ServerFingerprintMismatch": _BAD_CERTIFICATE,
    "aiohttp.ClientConnectorError": _NOT_CONNECTED,
    "aiohttp.ClientHttpProxyError": _NOT_CONNECTED,
    "aiohttp.ClientConnectionError": _CONNECTION_LOST,
    "aiohttp.ClientPayloadError": _CONNECTION_LOST,
    "aiohttp.TooManyRedirects": _REDIRECT_LOOP,
    "aiohttp.ContentLengthError": _Meaning(Cause.RESET, sent=True),
    "aiohttp.TransferEncodingError": _Meaning(Cause.RESET, sent=True),
    "aiohttp.HttpProcessingError": _BAD_RESPONSE,
}

_NO_ROUTE = frozenset({errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EHOSTDOWN, errno.ENETDOWN})
_AIOHTTP_TIMER = [f"aiohttp.helpers.{name}" for name in ("__enter__", "__exit__", "assert_timeout")]
_CANCELLATIONS = frozenset({"asyncio.CancelledError", "trio.Cancelled", "greenlet.GreenletExit"})


def raised_in(error: BaseException, *functions: str) -> bool:
    """Whether the error passed through a function with one of these names."""
    return any(frame.f_code.co_name in functions for frame, _ in walk_tb(error.__traceback__))


def type_names(thing: object) -> tuple[str, ...]:
    """The "package.Class" names of an object's MRO, by which a library is known without importing it."""
    kind: type = type(thing)
    return _type_names(kind)


@lru_cache(maxsize=512)
def _type_names(kind: type) -> tuple[str, ...]:
    packages = (str(base.__module__).partition(".")[0].replace("httpx2", "httpx") for base in kind.__mro__)
    return tuple(f"{package}.{base.__name__}" for package, base in zip(packages, kind.__mro__, strict=True))


def is_cancellation(error: BaseException) -> bool:
    return not _CANCELLATIONS.isdisjoint(type_names(error))


def _meanings(chain: Iterable[BaseException]) -> Iterator[tuple[str, _Meaning]]:
    for error in chain:
        name = next((name for name in type_names(error) if name in _MEANINGS), "")
        if meaning := _MEANINGS.get(name):
            yield name, meaning
        elif isinstance(error, OSError) and error.errno in _NO_ROUTE:
            yield "errno", _Meaning(Cause.REFUSED, sent=False)


def _timeout_by_traceback(meaning: _Meaning, chain: Sequence[BaseException]) -> _Meaning:
    """aiohttp, urllib3 and urllib raise one type for several phases, so where they were interrupted tells."""
    frames = (frame for error in chain for frame, _ in walk_tb(error.__traceback__))
    places = {f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}" for frame in frames}
    if "urllib3.connectionpool._validate_conn" in places:  # the TLS handshake
        return _CONNECT_TIMEOUT
    if "http.client.connect" in places:  # urllib's connection, and its handshake
        return _CONNECT_TIMEOUT
    if meaning.phase is None and not places.isdisjoint(("urllib3.connection.request", "http.client.request")):
        return _Meaning(Cause.TIMEOUT, Phase.WRITE, sent=True)
    if "aiohttp.connector.connect" in places:
        meaning = _CONNECT_TIMEOUT if "aiohttp.connector._create_connection" in places else _POOL
    # Its total limit is the one that raises a bare TimeoutError.
    total = type(chain[0]) is TimeoutError and not places.isdisjoint(_AIOHTTP_TIMER)
    return replace(meaning, phase=Phase.DEADLINE) if total else meaning


def read_transport_error(
    chain: Iterable[BaseException], *, in_call: bool = True, after_headers: bool = False
) -> Finding | None:
    """The network failure in an exception chain, outermost first, or None when it holds none.

    Outside a known call a bare timeout or reset proves nothing: it may be the service's own timer,
    or its client's socket.
    """
    found: _Meaning | None = None
    sent: bool | None = True if after_headers else None
    chain = list(chain)
    for name, meaning in _meanings(chain):
        if found is None and not in_call and name in ("builtins.TimeoutError", "builtins.ConnectionError"):
            continue
        sent = meaning.sent if sent is None else sent
        # h11 calls a body that ends early a protocol error. To the caller it is a lost connection.
        if found is None or not (after_headers and name.startswith("h11.")):
            found = meaning
        if not meaning.generic:
            break
    if found is None:
        return None
    if found.cause is Cause.TIMEOUT and not after_headers:
        placed = _timeout_by_traceback(found, chain)
        found, sent = placed, sent if placed is found else placed.sent
    elif found.cause is Cause.TIMEOUT:
        found = _timeout_by_traceback(found, chain[:1])
    elif found.cause is Cause.TLS and after_headers:  # the two sides did agree
        found = _TLS_CUT_OFF
    if found.permanent:
        verdict, reason = Verdict.NEVER, found.permanent
    else:
        verdict, reason = Verdict.BACKOFF, "nothing_sent" if sent is False else "interrupted"
    phase = found.phase
    if found.cause is Cause.TIMEOUT and phase is None:
        phase = Phase.CONNECT if sent is False else Phase.READ
    # A handshake that cannot succeed fails before any of the request is written.
    unsent = sent is False or (sent is None and found.permanent is not None)
    outcome = Outcome.NOT_APPLIED if unsent else Outcome.UNKNOWN
    return Finding(FailureClass.DEPENDENCY, verdict, reason, outcome, found.cause, phase)


#: A call that the service's own timer cut short.
DEADLINE_EXPIRED = Finding(
    FailureClass.DEPENDENCY, Verdict.BACKOFF, "interrupted", Outcome.UNKNOWN, Cause.TIMEOUT, Phase.DEADLINE
)
#: Failures that a client reports with no exception of their own.
TOO_MANY_REDIRECTS = Finding(
    FailureClass.DEPENDENCY, Verdict.NEVER, "too_many_redirects", Outcome.UNKNOWN, Cause.PROTOCOL
)
BODY_CUT_OFF = Finding(FailureClass.DEPENDENCY, Verdict.BACKOFF, "interrupted", Outcome.UNKNOWN, Cause.RESET)
