"""Chains that a loopback server cannot produce. tests/integrations/http has the ones that it can."""

import errno
import socket
import ssl

import httpx
import pytest

from errtrace.rules.transport import read_transport_error


def read(*chain, **options):
    found = read_transport_error(chain, **options)
    return found and f"{found.cause} {found.verdict} {found.outcome}"


@pytest.mark.parametrize(
    ("chain", "expected"),
    [
        ([httpx.ConnectError(""), OSError(errno.EHOSTUNREACH, "")], "refused backoff not_applied"),
        ([httpx.ConnectError(""), ConnectionResetError()], "reset backoff not_applied"),
        ([httpx.ConnectError(""), ssl.SSLEOFError()], "tls backoff not_applied"),
        ([httpx.ConnectError(""), TimeoutError()], "timeout backoff not_applied"),
        ([httpx.ReadError(""), ssl.SSLError()], "tls never unknown"),
        ([httpx.ReadError(""), ssl.SSLWantReadError()], "reset backoff unknown"),
        ([httpx.ReadTimeout(""), ConnectionRefusedError()], "timeout backoff unknown"),
        ([httpx.UnsupportedProtocol("")], "protocol never not_applied"),
        ([RuntimeError(), socket.gaierror()], "dns backoff not_applied"),
        ([ValueError("connection refused: timed out")], None),
        ([FileNotFoundError(errno.ENOENT, "")], None),
    ],
)
def test_a_chain(chain, expected):
    assert read(*chain) == expected


def test_a_tls_error_after_the_headers_may_pass():
    assert read(ssl.SSLError(), after_headers=True) == "tls backoff unknown"


@pytest.mark.parametrize("error", [TimeoutError(), BrokenPipeError(), ConnectionResetError()])
def test_outside_a_call_a_bare_error_proves_nothing(error):
    assert read(error) is not None
    assert read(error, in_call=False) is None
