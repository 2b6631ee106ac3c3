"""GraphQL replies, which carry their failures inside a 200."""

from dataclasses import replace

from errtrace.model.kinds import Outcome
from errtrace.rules.bodies.evidence import Evidence, batch, coded
from errtrace.rules.bodies.values import (
    Object,
    as_seconds,
    dig,
    failure_status,
    field_errors,
    objects,
    only_objects,
)
from errtrace.rules.vendors import meanings as m
from errtrace.rules.vendors.graphql import APOLLO, GITHUB_GRAPHQL, HASURA, SHOPIFY
from errtrace.rules.vendors.standards import COMMON

_TABLES = (APOLLO, GITHUB_GRAPHQL, HASURA, SHOPIFY, COMMON)
_MEMBERS = {"data", "errors", "extensions", "hasNext"}
_ERROR_MEMBERS = {"message", "locations", "path", "extensions", "type", "code", "errorType"}


def read_graphql_reply(document: Object, failed: bool = False) -> Evidence | None:
    """Evidence from another service's reply. `failed` says that the status is already a failure."""
    if not document.keys() <= _MEMBERS or not isinstance(document.get("data"), dict | None):
        return None
    errors = only_objects(document.get("errors"))
    if not errors:
        return _user_errors(document.get("data"))
    if not all(map(_is_graphql_error, errors)):
        return None
    if failed and not any(error.keys() - {"message", "code"} for error in errors):
        return None  # Any REST API's errors[] looks like this.
    if all(error.get("code") in (0, "0") for error in errors):
        return None  # Some APIs list "no error" too.
    # A field that fails is located, or at least leaves a null. Otherwise this is a resource with remarks.
    data = document.get("data")
    located = any(error.keys() & {"path", "locations", "extensions"} for error in errors)
    if data and not (failed or located or _holds_a_null(data)):
        return None
    return read_errors(document)


def read_graphql_batch(document: list[object]) -> Evidence | None:
    """The replies to several operations that were sent as one array."""
    replies = only_objects(document)
    if not all(reply.keys() <= _MEMBERS for reply in replies):
        return None
    # A list of reports may have bare messages too, so here an error has to be GraphQL's beyond doubt.
    errors = (error for reply in replies for error in objects(reply.get("errors")))
    if not any(error.keys() & {"locations", "extensions"} for error in errors):
        return None
    return batch(map(read_graphql_reply, replies))


def read_errors(document: object) -> Evidence | None:
    """Evidence from a document that is known to be GraphQL."""
    if not isinstance(document, dict):
        return None
    found = batch(_error(error, "data" in document) for error in objects(document.get("errors")))
    if found is None:
        return None
    if (wait := _refill_time(dig(document, "extensions", "cost"))) is not None:
        if not found.codes:
            found = replace(found, meaning=m.THROTTLED, outcome=None)
        if found.meaning is m.THROTTLED:
            found = replace(found, wait=wait)
    return replace(found, outcome=Outcome.PARTIAL) if _holds_a_value(document.get("data")) else found


def _is_graphql_error(error: Object) -> bool:
    """Linters and validators also answer with `errors`, but theirs have other members."""
    return isinstance(error.get("message"), str) and (
        isinstance(error.get("locations"), list)
        or isinstance(error.get("extensions"), dict)
        or (error.keys() <= _ERROR_MEMBERS and isinstance(error.get("path"), list | None))
    )


def _error(error: Object, has_data: bool) -> Evidence:
    extra = error.get("extensions")
    names = [dig(extra, name) for name in ("code", "errorType", "classification")]
    found = coded([*names, error.get("type"), error.get("errorType"), error.get("code")], *_TABLES)
    # By the specification, a reply with no `data` was turned down before execution began. After
    # that, an error with a code was raised on purpose, and one without escaped from a resolver.
    if has_data and (error.get("path") or not error.get("locations")):
        otherwise = m.BUSINESS_RULE if found.codes else m.SERVER_ERROR
    else:
        otherwise = m.INVALID
    return replace(
        found,
        otherwise=otherwise,
        status=failure_status(dig(extra, "http", "status") or dig(extra, "status") or dig(extra, "code")),
        wait=as_seconds(dig(extra, "retryAfter")),
        fields=field_errors([(dig(extra, "argumentName") or dig(extra, "field"), dig(extra, "code"))]),
    )


def _user_errors(data: object) -> Evidence | None:
    """Shopify's mutations report a refusal in their payload's `userErrors`."""
    return batch(map(_refusal, data.values())) if isinstance(data, dict) else None


def _refusal(payload: object) -> Evidence | None:
    # A payload with an ID or a status is a background operation that is being looked at.
    if not isinstance(payload, dict) or any(payload.get(name) for name in ("id", "status", "state")):
        return None
    return batch(
        replace(
            coded([error.get("code")], SHOPIFY, COMMON),
            otherwise=m.INVALID,
            fields=field_errors([(error.get("field"), error.get("code"))]),
        )
        for name, errors in payload.items()
        if name == "userErrors" or name.endswith("UserErrors")
        for error in objects(errors)
        if "message" in error
    )


def _refill_time(cost: object) -> float | None:
    """Seconds until Shopify's bucket holds enough points, for a query that it did not run."""
    wanted = as_seconds(dig(cost, "requestedQueryCost"))
    left = as_seconds(dig(cost, "throttleStatus", "currentlyAvailable"))
    rate = as_seconds(dig(cost, "throttleStatus", "restoreRate"))
    if wanted is None or left is None or not rate or dig(cost, "actualQueryCost") is not None:
        return None
    return as_seconds((wanted - left) / rate) or None


def _holds_a_null(data: object) -> bool:
    if isinstance(data, dict | list):
        return any(map(_holds_a_null, data.values() if isinstance(data, dict) else data))
    return data is None


def _holds_a_value(data: object) -> bool:
    if isinstance(data, dict):
        return any(_holds_a_value(value) for name, value in data.items() if name != "__typename")
    return data is not None
