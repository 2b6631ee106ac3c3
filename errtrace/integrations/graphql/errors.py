"""What the GraphQLErrors of one request mean."""

import json
import re
from dataclasses import replace
from enum import IntEnum
from logging import LogRecord
from traceback import walk_tb
from typing import Any

from errtrace.inbound.exchange import Exchange
from errtrace.integrations.graphql.operations import locate, of_another_query
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.rules.bodies.values import objects, only_objects
from errtrace.rules.explain import Explanation
from errtrace.rules.replies import MAX_BODY, read_graphql
from errtrace.rules.status import class_finding
from errtrace.rules.transport import type_names
from errtrace.runtime.guard import guarded

#: How many different errors of one stage are kept. A list's items tend to fail alike.
_KINDS = 32
_ENVELOPE = re.compile(rb'\s*\[?\s*\{\s*"(?:data|errors|extensions)"\s*:')
_ERRORS = re.compile(rb'"errors"\s*:\s*\[\s*[{"]')
_STREAMS = ("multipart/mixed", "text/event-stream")


class _Stage(IntEnum):
    """Where an error belongs. It is wrapped as it travels, so the latest stage has the whole story."""

    #: No more than a message: one that a hook or a scalar has raised, or one about the request as a whole.
    BARE = 0
    #: An exception from outside any resolver, as from a server's extension.
    WRAPPED = 1
    #: It points into the query, which has not been executed.
    DOCUMENT = 2
    FIELD = 3


def _is_graphql(error: BaseException) -> bool:
    return "graphql.GraphQLError" in type_names(error)


def _origin(error: Any) -> Any:
    """The exception that was raised, which graphql-core has wrapped to say where."""
    for _ in range(8):
        if not _is_graphql(error) or not isinstance(getattr(error, "original_error", None), BaseException):
            break
        error = error.original_error
    return error


def _raised_in(error: BaseException) -> tuple[str, str]:
    """The module and the function."""
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    return (frames[-1].f_globals.get("__name__", ""), frames[-1].f_code.co_name) if frames else ("", "")


class Errors:
    def __init__(self) -> None:
        self._stages: dict[_Stage, dict[object, Any]] = {}

    def add(self, error: Any) -> None:
        origin = _origin(error)
        if error.path:
            stage = _Stage.FIELD
        elif error.nodes or error.positions:
            stage = _Stage.DOCUMENT
        else:
            stage = _Stage.BARE if _is_graphql(origin) else _Stage.WRAPPED
        kept = self._stages.setdefault(stage, {})
        code = error.extensions.get("code") if isinstance(error.extensions, dict) else None
        # A code may be anything, so each type of exception has room for one whatever the others hold.
        first = (type(origin), None) not in kept
        if len(kept) < _KINDS * (2 if first else 1):
            kept.setdefault((type(origin), None if first else (str(code), _raised_in(origin))), error)

    def __call__(self, exchange: Exchange) -> Explanation | None:
        return guarded(self._explain)(exchange)

    def _explain(self, exchange: Exchange) -> Explanation | None:
        _forget_logged_errors(exchange)
        stage, body, status = max(self._stages), exchange.plain_body(), exchange.status
        if status is None or not _reports_errors(exchange, body, executed=stage is _Stage.FIELD):
            return None
        if status >= 500 and exchange.error is not None:
            return None  # something else has gone wrong since
        sent = _sent_errors(_replies(body))
        found = [
            (error, *_weigh(exchange, error, stage, sent.get(str(error.path))))
            for error in list(self._stages[stage].values())
        ]
        error, explanation, shown = max(found, key=lambda each: each[1].finding.failure_class in INCIDENTS)
        # Servers answer 400 to any failure. Another status is the application's own word.
        if status > 400 and explanation.finding.failure_class not in INCIDENTS and stage is not _Stage.FIELD:
            return None
        exchange.error = shown
        locate(error, exchange.annotations)
        return explanation


def _forget_logged_errors(exchange: Exchange) -> None:
    """Servers log each error with the lines of the query that it points to, and with the values in those."""
    for record in list(exchange.logs or ()):
        held = (record.msg, *(record.exc_info or ())) if isinstance(record, LogRecord) else ()
        if exchange.logs and any(isinstance(each, Exception) and _is_graphql(each) for each in held):
            exchange.logs.remove(record)


def _reports_errors(exchange: Exchange, body: bytes, *, executed: bool) -> bool:
    """Whether the errors went to the client, and so were not some other query's, or made good."""
    if not executed:
        # A view that checks a query for somebody has more to say than a GraphQL response can.
        other = any(reply.keys() - {"data", "errors", "extensions"} for reply in _replies(body))
        return bool(_ENVELOPE.match(body) and _ERRORS.search(body)) and not other
    headers = dict(exchange.response_headers())
    unread = (
        not body
        or headers.get("content-encoding", "gzip") not in ("gzip", "identity")
        or (max(len(body), len(exchange.body)) > MAX_BODY and _ENVELOPE.match(body))
    )
    kind = headers.get("content-type", "")
    return bool(_ERRORS.search(body) or kind.startswith(_STREAMS) or (unread and "json" in kind))


def _replies(body: bytes) -> list[dict[str, Any]]:
    """A batch has several, and a body that is cut short has none."""
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        return []
    return only_objects(document if isinstance(document, list) else [document])


def _sent_errors(replies: list[dict[str, Any]]) -> dict[str, Any]:
    """By the text of their paths. A server's formatter may have given them codes."""
    errors = [error for reply in replies for error in objects(reply.get("errors"))]
    return {str(error.get("path")): error for error in reversed(errors)}


def _by_code(error: object) -> Finding | None:
    """What an error says by the rules for any GraphQL response, if it has a code."""
    if not isinstance(error, dict):
        return None
    document = {"data": None, "errors": [{**error, "path": ["field"]}]}
    try:
        finding = read_graphql(json.dumps(document, default=_plain, skipkeys=True).encode())
    except ValueError:  # extensions that hold themselves
        return None
    return finding if finding and (finding.code or finding.failure_class not in INCIDENTS) else None


def _plain(value: object) -> object:
    return getattr(value, "value", None)  # an Enum's


def _weigh(
    exchange: Exchange, error: Any, stage: _Stage, sent: object
) -> tuple[Explanation, BaseException | None]:
    """The explanation, and the exception that the operator may be shown."""
    origin, status = _origin(error), exchange.status or 200
    module, function = _raised_in(origin)
    own = _by_code({"message": "", "extensions": error.extensions or getattr(origin, "extensions", None)})
    coded = own or _by_code(sent)
    if code := _fault_in_query(origin, stage, module):
        invalid = replace(class_finding(FailureClass.VALIDATION), code=(coded and coded.code) or code)
        known = coded and coded.failure_class not in (FailureClass.DOMAIN, *INCIDENTS) and coded.code
        # Its text quotes what was submitted.
        return Explanation(coded if coded and known else invalid, status), None

    shown = _without_query(origin)
    explanation = exchange.weigh(shown, None)
    if explanation.declared or explanation.refusal or explanation.finding.failure_class not in INCIDENTS:
        return explanation, shown
    if function == "on_unauthorized" or _is_denial(origin):
        if coded is None or coded.failure_class is FailureClass.DOMAIN:
            coded = replace(class_finding(FailureClass.AUTHORIZATION), code=coded.code if coded else None)
        deliberate = True
    else:
        # graphql-core raises one itself when a resolver's result does not fit the schema.
        deliberate = own is not None or (
            _is_graphql(origin) and not module.startswith("graphql.") and not of_another_query(error)
        )
    finding = coded or class_finding(FailureClass.DOMAIN)
    if finding.failure_class is FailureClass.DOMAIN:
        # No more is known than that somebody chose to report it, which an outage or a crash outweighs.
        outage = explanation.call and explanation.call.finding.failure_class is FailureClass.DEPENDENCY
        refused = not outage and (deliberate or bool(coded and exchange.route_settings().graphql))
    else:
        refused = finding.failure_class not in INCIDENTS and bool(deliberate or finding.code)
    if refused:
        return Explanation(finding, status), shown
    if deliberate and explanation.call is None and (blamed := exchange.weigh(None, 500)).call:
        explanation = blamed  # as when a handler answers 500 by itself after a call has failed
    if coded is not None and explanation.finding.code is None:
        explanation.finding = replace(explanation.finding, code=coded.code)
    return explanation, shown


def _fault_in_query(origin: BaseException, stage: _Stage, module: str) -> str | None:
    """The code, as Apollo spells it, of an error in what the client sent."""
    kinds = type_names(origin)
    if "graphql.GraphQLSyntaxError" in kinds and stage is _Stage.DOCUMENT:
        return "GRAPHQL_PARSE_FAILED"
    if stage is _Stage.DOCUMENT:
        return "GRAPHQL_VALIDATION_FAILED"
    if module == "graphql.execution.values" or "strawberry.StrawberryInputCoercionError" in kinds:
        return "BAD_USER_INPUT"
    by_the_server = module.partition(".")[0] in ("", "graphql", "ariadne", "strawberry", "graphene")
    return "BAD_REQUEST" if stage is _Stage.BARE and by_the_server else None


def _is_denial(error: BaseException) -> bool:
    # The operating system's own PermissionError has a number.
    denied = isinstance(error, PermissionError) and error.errno is None
    return denied or any(name.endswith(".PermissionDenied") for name in type_names(error))


def _without_query(error: Any) -> BaseException:
    """The text of a GraphQLError that knows its place holds those lines of the query, with their values."""
    if not _is_graphql(error) or not (getattr(error, "nodes", None) or getattr(error, "source", None)):
        return error  # type: ignore[no-any-return]
    base = next(kind for kind in type(error).__mro__ if kind.__name__ == "GraphQLError")
    bare: BaseException = base(error.message).with_traceback(error.__traceback__)
    bare.__cause__, bare.__context__ = error.__cause__, error.__context__
    return bare
