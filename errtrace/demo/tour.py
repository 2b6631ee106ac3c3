"""The failures, one by one: what each client got, beside what the store has on it."""

import json
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import click
import httpx

from errtrace.demo.cases import BUG, OUTAGE, TOUR, Case, connect, ordinary_day, send
from errtrace.demo.services import DemoFailed, Services
from errtrace.reports import details
from errtrace.reports.formatting import printable
from errtrace.reports.lookup import reports
from errtrace.reports.trace_report import Report
from errtrace.sources.protocol import NoStore, Source

_PATIENCE_SECONDS = 15
_GAP = " | "
#: Members of every body that only repeat its status line or its request ID.
_ROUTINE = ("type", "title", "status", "instance")
#: Room for the request ID on one line.
_CLIENT_COLUMN = 52
#: In a narrower terminal, the two views stand one above the other.
_NARROWEST = 80


@dataclass(frozen=True, slots=True)
class Stop:
    case: Case
    #: None when the client gave up.
    response: httpx.Response | None
    report: Report


def _send_all(services: Services, cases: Iterable[Case]) -> list[tuple[str, httpx.Response | None]]:
    try:
        with connect(services) as client:
            return [send(client, services, case) for case in cases]
    except httpx.TransportError as error:
        raise DemoFailed(f"The reviews service stopped answering: {error!r}") from error


def before_the_release(services: Services) -> None:
    _send_all(services, ordinary_day(10))


def take_tour(services: Services, source: Source) -> list[Stop]:
    _send_all(services, [*ordinary_day(30), *[BUG] * 7, *[OUTAGE] * 11])
    sent = _send_all(services, TOUR)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    return [
        Stop(case, response, _stored(source, request_id, deadline))
        for case, (request_id, response) in zip(TOUR, sent, strict=True)
    ]


def _stored(source: Source, request_id: str, deadline: float) -> Report:
    """Each service writes its spans a moment after it answers, and in its own time."""
    while True:
        found: list[Report] = []
        with suppress(NoStore):
            found = reports(source, request_id)
        is_late = time.monotonic() > deadline
        if found and (is_late or _is_whole(found[0])):
            return found[0]
        if is_late:
            raise DemoFailed(
                f"No trace reached {source.describe()}. If it cannot be written there, "
                "run the demo in another folder or set ERRTRACE_STORE."
            )
        time.sleep(0.1)


def _is_whole(report: Report) -> bool:
    if report.overdue is not None:
        return True
    last = report.trail[-1] if report.trail else None
    awaits_other_side = last and last.is_call and last.fault and last.fault.dependency == "moderation"
    return report.subject.is_request and report.fault is not None and not awaits_other_side


def render(stops: list[Stop], width: int) -> Iterator[str]:
    yield f"Each error body is application/problem+json, shown here without {', '.join(_ROUTINE)}."
    for number, stop in enumerate(stops, 1):
        incident = stop.report.fault is None or stop.report.fault.incident
        title = click.style(f"{number}. {stop.case.title}", bold=True, fg="red" if incident else "yellow")
        yield f"\n{title}  {click.style(stop.case.line(), dim=True)}"
        yield from _side_by_side(list(_client_view(stop.response)), list(_operator_view(stop.report)), width)


def _client_view(response: httpx.Response | None) -> Iterator[str]:
    yield "THE CLIENT GETS"
    if response is None:
        yield "nothing, and gives up"
        return
    yield f"{response.status_code} {response.reason_phrase}"
    for name in ("WWW-Authenticate", "Retry-After"):
        if name in response.headers:
            yield f"{name}: {response.headers[name]}"
    try:
        members = response.json()
    except ValueError:
        members = {"body": response.text}
    yield from (f'"{name}": {json.dumps(value)}' for name, value in members.items() if name not in _ROUTINE)


def _operator_view(report: Report) -> Iterator[str]:
    yield "THE OPERATOR SEES"
    yield report.sentence
    for title, entries in details.effects(report.work):
        if entries:
            yield f"{title}: {'; '.join(entries)}"
    if owner := details.owner(report):
        yield f"Whose problem: {owner}"
    # The sentence already names an errtrace exception by its code, so only its cause adds anything.
    others = [
        each for each in (report.fault.exceptions if report.fault else ()) if not each.startswith("errtrace.")
    ]
    if others:
        yield f"Exception: {others[0].splitlines()[0]}"


def _side_by_side(left: list[str], right: list[str], width: int) -> Iterator[str]:
    room = width - 3
    if width < _NARROWEST:
        yield from (f"   {line}" for line in _wrapped(left + right, room))
        return
    column = min(_CLIENT_COLUMN, (room - len(_GAP)) * 14 // 25)
    columns = _wrapped(left, column), _wrapped(right, room - len(_GAP) - column)
    for one, other in zip_longest(*columns, fillvalue=""):
        yield f"   {one:<{column}}{_GAP}{other}".rstrip()


def _wrapped(paragraphs: list[str], width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(max(width, 20), subsequent_indent="  ", break_on_hyphens=False)
    return [line for paragraph in paragraphs for line in wrapper.wrap(printable(paragraph))]
