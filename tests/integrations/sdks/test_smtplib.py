"""smtplib against aiosmtpd."""

import contextlib
import smtplib
import socket
import threading

import pytest

import errtrace
from tests.support.handler_service import holds


def send(service, port, *names, timeout=9, before=lambda client: None):
    async def handler():
        with contextlib.closing(smtplib.SMTP(f"127.0.0.1:{port}", 0, "localhost", timeout)) as client:
            before(client)
            client.sendmail("shop@example.com", [f"{name}@example.com" for name in names], "Hello")
        raise KeyError

    service.handle(handler)


@pytest.mark.parametrize(
    ("name", "kind", "code", "verdict"),
    [
        ("550", "validation", "550", "never"),
        ("451", "dependency", "451", "backoff"),
        ("spam", "domain", "554", "never"),
        ("early", "dependency", None, "backoff"),
    ],
)
def test_a_message_that_is_not_taken(service, mail, name, kind, code, verdict):
    send(service, mail[0], name, timeout=0.4 if name == "early" else 9)
    holds(
        service.failure(),
        failure__class=kind,
        failure__code=code,
        retry__verdict=verdict,
        outcome="not_applied",
    )
    holds(service.server(), dependency__name="smtp", effects__applied=None, effects__unknown=None)
    assert f"{name}@" not in service.otel.clients()[0].events[0].attributes["exception.message"]


def test_a_message_that_reaches_some(service, mail):
    send(service, mail[0], "550", "someone")
    assert mail[1][-1].rcpt_tos == ["someone@example.com"]
    holds(service.failure(), failure__code="550", outcome="partial")
    holds(service.server(), effects__applied=("smtp: SEND",))


def test_a_server_that_cannot_sign_us_in(service, mail):
    send(service, mail[0], "someone", before=lambda client: client.login("shop", "made-up"))
    holds(service.failure(), retry__verdict="never", outcome="not_applied")
    assert service.otel.clients()[0].name == "SMTP AUTH"


def test_a_greeting_that_turns_us_away(service):
    def greet():
        with listener.accept()[0] as connection:
            connection.sendall(b"421 busy\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=greet, daemon=True).start()
        send(service, listener.getsockname()[1], "someone")
    holds(service.server(), dependency__name="smtp", failure__code="421", timeout__budget_ms=9000)


def test_classify_needs_no_instrumentation():
    diagnosis = errtrace.classify(smtplib.SMTPAuthenticationError(535, b"no"))
    assert (diagnosis.failure_class, diagnosis.dependency, diagnosis.code) == (
        "authentication",
        "smtp",
        "535",
    )


@pytest.mark.parametrize(("name", "applied"), [("someone", ("smtp: SEND",)), ("spam", None)])
def test_a_message_that_is_sent_command_by_command(service, mail, name, applied):
    def handler():
        with smtplib.SMTP("127.0.0.1", mail[0], "localhost", 9) as client:
            client.ehlo()
            client.mail("shop@example.com")
            client.rcpt(f"{name}@example.com")
            client.data("Hello")
        raise KeyError

    service.handle(handler)
    holds(service.server(), effects__applied=applied, effects__unknown=None)
    assert sum(service.counts().values()) == 1
