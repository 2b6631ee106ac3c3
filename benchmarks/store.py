"""The embedded store at a million spans: look-up, overview, groups, audit, and the cost of writing.

    python -m benchmarks.store [--spans N]

Half of the traffic is spread over a week and half lies in the last hour, across 5 services, 40 routes
and 12 dependencies; one request in 20 fails, and each day has a release. Files are in the page cache.
Exits 1 on a missed target.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.trace import SpanKind

from errtrace.audit.findings import audit
from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import SECOND, Event, Span
from errtrace.reports import groups
from errtrace.rules.groups import group_of
from errtrace.sources.problems import overdue, problems
from errtrace.sources.protocol import Query
from errtrace.sources.store import StoreSource
from errtrace.store.exporter import StoreExporter
from errtrace.store.writer import StoreWriter

HOUR = 3600 * SECOND
WEEK = 168 * HOUR
BATCH = 512
BOUNDS = {"max_age": 8 * 86400.0, "max_size": 4 * 1024**3}
STACK = '  File "/srv/app/orders.py", line 120, in place_order\n    await charge(order)\n' * 15

chance = random.Random(1)


def traffic(requests: int, now: int, samples: list[tuple[str, str]]) -> Iterator[Span]:
    for number in range(requests):
        share = 2 * number / requests
        start = now - int(WEEK - share * (WEEK - HOUR) if share < 1 else (2 - share) * HOUR)
        trace, server, client = (f"{chance.getrandbits(bits):0{bits // 4}x}" for bits in (128, 64, 64))
        service, route = f"service-{chance.randrange(5)}", f"/v1/things-{chance.randrange(40)}/{{id}}"
        dependency, end = f"dependency-{chance.randrange(12)}", start + int(chance.lognormvariate(18, 1))
        failure = chance.choice(list(FailureClass)).value if chance.random() < 0.05 else None
        failed = {names.FAILURE_CLASS: failure, names.RETRY_VERDICT: "never"} if failure else {}
        call = {
            "http.request.method": "GET",
            "url.full": f"https://{dependency}.example/v2/items/{number}",
            names.DEPENDENCY_NAME: dependency,
            names.RETRY_COUNT: 0,
            names.TIMEOUT_BUDGET_MS: 1000,
            names.TIMEOUT_SOURCE: "set",
        } | (failed if failure == "dependency" else {})
        request = {
            "http.request.method": "POST",
            "http.route": route,
            "http.response.status_code": 500 if failure else 200,
            "url.path": route.format(id=number),
            names.REQUEST_ID: f"{chance.getrandbits(96):024x}",
        } | failed
        crashed = failure in ("internal", "dependency")
        raised = {"exception.type": f"Error{number % 50}", "exception.stacktrace": STACK}
        events = [Event("exception", end, raised)] if crashed else []
        if failure:
            request |= {names.DEPENDENCY_NAME: dependency} if failure == "dependency" else {}
            request[names.FAILURE_GROUP] = group_of(request, raised["exception.type"], "")
        made_in = f"2.{7 - (now - start) // (24 * HOUR)}.0", f"{service}-{number % 4}"
        yield Span(trace, client, server, service, "GET", "client", start, end, False, call)
        yield Span(
            trace, server, None, service, route, "server", start, end, crashed, request, events, *made_in
        )
        if failure:
            samples.append((trace, str(request[names.REQUEST_ID])))


def timings(work: Callable[[], object], repeats: int) -> list[float]:
    taken = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        taken.append((time.perf_counter() - start) * 1000)
    return taken


def report(name: str, work: Callable[[], object], repeats: int, target: float | None = None) -> bool:
    before = time.process_time()
    taken = timings(work, repeats)
    cpu = (time.process_time() - before) / repeats * 1000
    median = statistics.median(taken)
    met = target is None or median < target
    verdict = "" if target is None else f"   target {target:g} ms: {'met' if met else 'MISSED'}"
    print(
        f"{name:<40} median {median:8.2f} ms   worst of {repeats:>3} {max(taken):8.2f} ms"
        f"   CPU here {cpu:8.2f} ms{verdict}",
        flush=True,
    )
    return met


def reading(path: Path, now: int, samples: list[tuple[str, str]]) -> bool:
    source = StoreSource(path)

    def request_id() -> str:
        return chance.choice(samples)[1]

    # With compiled bytecode, as an installed package has it, whatever this environment says.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(path.parent / "bytecode")}

    def show() -> None:
        command = [sys.executable, "-m", "errtrace", "show", request_id(), "--store", str(path)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env)

    show()
    met = [
        report("look-up by request ID", lambda: source.find(request_id())[0], 200, 10),
        report("look-up in another letter case", lambda: source.find(request_id().upper())[0], 200, 10),
        report("look-up by trace ID", lambda: source.find(chance.choice(samples)[0])[0], 200, 10),
        report("50 newest failures", partial(source.failures, Query(0, now)), 20),
        report(
            "failures, a filter that nothing meets", partial(source.failures, Query(0, now, code="x")), 20
        ),
        report("errtrace show, a new process", show, 10, 400),
    ]
    for hours in (1, 6, 24, 168):
        met.append(
            report(f"overview of {hours} h", partial(source.overview, now - hours * HOUR, now), 5, 500)
        )
    week = Query(now - WEEK, now)
    found = source.groups(week).groups
    assert sum(group.count for group in found) == len(samples)
    for hours in (1, 24, 168):
        query = Query(now - hours * HOUR, now)
        met.append(report(f"groups of {hours} h", partial(source.groups, query), 5, 300))
    print(f"({len(found)} groups of {len(samples):,} failures)")
    report("one group's page, a week", partial(groups.detail, source, replace(week, group=found[0].id)), 5)
    report("the list, with overdue requests", lambda: (problems(source, week), overdue(source, week)), 5)
    met.append(report("audit of everything", partial(audit, source, 0, now), 1, 10_000))
    return all(met)


def exporting(path: Path, now: int) -> None:
    """Into the full store, from real SDK spans, as a service's export thread does."""
    tracer = TracerProvider(shutdown_on_exit=False).get_tracer("benchmark")
    spans = []
    for span in traffic(20 * BATCH, now, []):
        spans.append(
            tracer.start_span(span.name, kind=SpanKind[span.kind.upper()], attributes=span.attributes)
        )
        spans[-1].end()
    remaining = iter(spans)
    exporter = StoreExporter(path, **BOUNDS)

    def export() -> None:
        assert exporter.export(list(islice(remaining, BATCH))).name == "SUCCESS"

    before = time.thread_time()
    report(f"export of {BATCH} spans", export, 20)
    print(f"CPU a span, SQLite's included: {(time.thread_time() - before) / 20 / BATCH * 1e6:.0f} us")
    busy = threading.Thread(target=report, args=("the same, competing for the GIL", export, 20))
    busy.start()
    while busy.is_alive():
        sum(range(1000))
    exporter.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--spans", type=int, default=1_000_000)
    count = parser.parse_args().spans
    with tempfile.TemporaryDirectory() as folder:
        path, now, samples = Path(folder, "traces.db"), time.time_ns(), []
        writer, spans = StoreWriter(path, **BOUNDS), traffic(count // 2, now, samples)
        while batch := list(islice(spans, BATCH)):
            writer.write(batch)
        # The writer stays open, as under a running service.
        counted = StoreSource(path).overview(now - WEEK, now).requests
        assert counted == count // 2, counted
        print(f"{count:,} spans in {path.stat().st_size / 2**20:.0f} MiB", flush=True)
        met = reading(path, now, samples)
        exporting(path, now)
        writer.close()
    sys.exit(not met)


if __name__ == "__main__":
    main()
