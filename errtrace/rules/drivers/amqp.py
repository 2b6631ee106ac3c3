"""RabbitMQ, through py-amqp: the reply codes of AMQP 0-9-1."""

from dataclasses import replace
from typing import Any

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause
from errtrace.rules.drivers import common as d
from errtrace.rules.transport import type_names
from errtrace.rules.vendors import meanings as m

_CODES = {
    311: m.INVALID,
    **dict.fromkeys((0, 320), d.CONNECTION_LOST),  # py-amqp's own errors have no code
    **dict.fromkeys((312, 402, 404), m.MISSING),
    **dict.fromkeys((403, 530), m.FORBIDDEN),
    406: m.BROKEN,  # a queue or an exchange exists with other arguments, which is no conflict of the client's
    **dict.fromkeys((313, 405, 506), m.UNAVAILABLE),
    540: m.UNSUPPORTED,
    541: m.SERVER_ERROR,
}
#: One code covers several situations, and only the text tells them apart.
_WORDS = {
    403: {"login was refused": m.REAUTHENTICATE},
    404: {"is down": m.UNAVAILABLE},
    406: {"basic.publish": m.INVALID},
    530: {"connection limit": d.POOL_FULL},
}


def read_amqp(error: Any) -> Finding | None:
    names = type_names(error)
    if "amqp.MessageNacked" in names:  # as when the queue is full
        return replace(m.UNAVAILABLE, cause=Cause.STATUS, code="nack", dependency="rabbitmq")
    if "amqp.AMQPError" not in names:
        return None
    code = error.reply_code
    meaning = d.by_words(error, _WORDS.get(code, {})) or _CODES.get(code, d.GARBLED)
    return replace(
        meaning, cause=meaning.cause or Cause.STATUS, code=str(code) if code else None, dependency="rabbitmq"
    )
