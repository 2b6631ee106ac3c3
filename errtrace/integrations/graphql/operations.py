"""Names for the operation and the field that a GraphQL error belongs to. No value of the query is read."""

from typing import Any

from errtrace.model import attributes as names
from errtrace.redaction.text import redact

NAME, TYPE = "graphql.operation.name", "graphql.operation.type"
#: The client chooses an operation's name and a field's alias.
_LONGEST = 256


def describe_operation(operation: Any) -> dict[str, str]:
    named = {NAME: redact(operation.name.value, _LONGEST)} if operation.name else {}
    return {TYPE: operation.operation.value, **named}


def locate(error: Any, facts: dict[str, Any]) -> None:
    """Add the error's path, and its operation, which in a batch may not be the first one."""
    if error.path:
        facts[names.GRAPHQL_PATH] = redact(".".join(map(str, error.path)), _LONGEST)
    if (
        error.nodes
        and not of_another_query(error)
        and (place := error.nodes[0].loc)
        and (found := _operation_at(place))
    ):
        facts.pop(NAME, None)
        facts.update(found)


def of_another_query(error: Any) -> bool:
    """Whether it points elsewhere than at its field: into a query that the resolver meant to send, say."""
    if not (error.path and error.nodes):
        return False
    name = getattr(error.nodes[0], "alias", None) or getattr(error.nodes[0], "name", None)
    return getattr(name, "value", None) not in error.path


def _operation_at(place: Any) -> dict[str, str] | None:
    """A node does not know its parent, but its tokens lead back to where its definition begins."""
    token = place.start_token
    before: list[Any] = []
    while token is not None and len(before) < 20_000:
        if token.kind.value != "Comment":
            before.append(token)
        token = token.prev
    if token is not None:
        return None
    tokens = before[-2::-1]  # less the mark of the document's start
    start = depth = 0
    for index, token in enumerate(tokens[:-1]):
        depth += (token.kind.value in "{(") - (token.kind.value in "})")
        if depth == 0 and token.kind.value == "}":
            start = index + 1
    kind, name = tokens[start].value or "query", tokens[start].next
    if kind not in ("query", "mutation", "subscription"):
        return None  # a fragment
    named = tokens[start].value and name.kind.value == "Name"
    return {TYPE: kind, **({NAME: redact(name.value, _LONGEST)} if named else {})}
