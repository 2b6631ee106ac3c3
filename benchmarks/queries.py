"""What errtrace adds to one query, beside contrib's instrumentor for the same driver.

    python -m benchmarks.queries [--own] [DRIVER ...]

Figures are microseconds of this process's CPU time over the bare driver, each the least of many short
batches. The set-ups take turns in one process, and spans go to the same SDK provider with no exporter.
With --own that is the provider that errtrace builds for a service which has none.
"""

import contextlib
import os
import sys
import time
from importlib import import_module
from importlib.util import find_spec

from opentelemetry import metrics, trace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider

import errtrace
from errtrace.model.settings import Settings
from errtrace.outbound.omitted import FIRST
from errtrace.runtime.scope import WorkScope, current_scope
from errtrace.telemetry.sdk import OwnTracerProvider
from tests.support.databases import mysql_server, postgres_server
from tests.support.sql_drivers import SYSTEMS, Driver

ROUNDS, BATCHES, QUERIES = 5, 12, 50
INSTRUMENTORS = {
    "sqlite3": "SQLite3Instrumentor",
    "psycopg": "PsycopgInstrumentor",
    "psycopg2": "Psycopg2Instrumentor",
    "asyncpg": "AsyncPGInstrumentor",
    "pymysql": "PyMySQLInstrumentor",
    "mysqlclient": "MySQLClientInstrumentor",
}
STATEMENTS = {"read": "select x from bench where x = {}", "write": "update bench set x = 0 where x = {}"}


@contextlib.contextmanager
def set_up(kind, name):
    if kind == "contrib":
        instrumentor = getattr(import_module(f"opentelemetry.instrumentation.{name}"), INSTRUMENTORS[name])()
        instrumentor.instrument(skip_dep_check=True)
        yield
        instrumentor.uninstrument()
    elif kind == "bare":
        yield
    else:
        errtrace.instrument()
        yield
        errtrace.uninstrument()


def batch(connection, sql, values):
    """Seconds for one query."""
    raw = connection.raw

    async def fetch():
        for value in values:
            await raw.fetch(sql, value)

    started = time.process_time()
    if connection.driver.name == "asyncpg":
        connection.wait(fetch())
    else:
        cursor = raw.cursor()
        for value in values:
            cursor.execute(sql, (value,))
    return (time.process_time() - started) / QUERIES


def measure(driver, kind, least):
    tracer = trace.get_tracer("benchmark")
    with set_up(kind, driver.name), driver.connect(autocommit=False) as connection:
        connection.execute("create temporary table bench (x int primary key)")
        for number in range(BATCHES * len(STATEMENTS)):
            statement = list(STATEMENTS)[number % len(STATEMENTS)]
            token = current_scope.set(scope := WorkScope("request"))
            scope.calls_ended = FIRST if kind == "no span" else 0
            with tracer.start_as_current_span("request"):
                values = range(number * QUERIES, (number + 1) * QUERIES)
                took = batch(connection, STATEMENTS[statement].format(driver.mark), values)
            current_scope.reset(token)
            least[statement, kind] = min(took, least.get((statement, kind), took))


def main(names, own):
    os.environ["OTEL_TRACES_EXPORTER"] = "none"
    provider = OwnTracerProvider(Settings(), Resource({})) if own else TracerProvider()
    trace.set_tracer_provider(provider)
    metrics.set_meter_provider(MeterProvider([InMemoryMetricReader()]))
    print(
        "| driver | query | bare | contrib adds | errtrace adds | with no span |\n|---|---|---|---|---|---|"
    )
    with contextlib.ExitStack() as stack:
        places = {"sqlite": ":memory:"}
        for name in names:
            system = SYSTEMS[name]
            if system not in places:
                places[system] = stack.enter_context(
                    mysql_server() if system == "mysql" else postgres_server()
                ).port
            kinds, least = ["contrib", "errtrace", "no span"], {}
            present = kinds if find_spec(f"opentelemetry.instrumentation.{name}") else kinds[1:]
            for kind in ["bare", *present] * ROUNDS:
                measure(Driver(name, places[system]), kind, least)
            for statement in STATEMENTS:
                bare = least[statement, "bare"]
                added = [f"{(least[statement, k] - bare) * 1e6:.1f}" if k in present else "-" for k in kinds]
                print(f"| {name} | {statement} | {bare * 1e6:.1f} | {' | '.join(added)} |", flush=True)


if __name__ == "__main__":
    main([each for each in sys.argv[1:] if each != "--own"] or list(INSTRUMENTORS), "--own" in sys.argv)
