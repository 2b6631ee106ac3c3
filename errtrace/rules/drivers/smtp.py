"""smtplib's exceptions, and the reply codes of RFC 5321 and RFC 4954."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause
from errtrace.rules.drivers import common as d
from errtrace.rules.transport import type_names
from errtrace.rules.vendors import meanings as m

_CODES = {
    **dict.fromkeys((530, 534, 535, 538), m.REAUTHENTICATE),
    **dict.fromkeys((500, 502, 503, 504, 555), m.UNSUPPORTED),
    **dict.fromkeys((501, 550, 551, 552, 553, 556), m.INVALID),
}


def read_smtp_codes(codes: Iterable[int]) -> Finding:
    """For refusals, as of several recipients. One that may pass decides."""
    code = min(codes, default=554)
    if not 400 <= code < 600:
        return d.GARBLED
    meaning = m.UNAVAILABLE if code < 500 else _CODES.get(code, m.BUSINESS_RULE)
    return replace(meaning, cause=Cause.STATUS, code=str(code), dependency="smtp")


def read_smtp(error: Any) -> Finding | None:
    names = type_names(error)
    if "smtplib.SMTPRecipientsRefused" in names:
        return read_smtp_codes(code for code, _ in error.recipients.values())
    if "smtplib.SMTPResponseException" in names:
        return read_smtp_codes([error.smtp_code])
    if "smtplib.SMTPServerDisconnected" in names:
        return replace(d.refined(d.CONNECTION_LOST, error), dependency="smtp")
    # The server lacks an extension or a way to sign in.
    return (
        replace(m.UNSUPPORTED, cause=Cause.PROTOCOL, dependency="smtp")
        if "smtplib.SMTPException" in names
        else None
    )
