"""Strawberry, Ariadne and Graphene, with no setting."""

import json

import flask
import pytest

import errtrace
from tests.integrations.frameworks import scenes
from tests.support.telemetry import facts

graphql = pytest.importorskip("graphql")
pytest.importorskip("strawberry")

from tests.integrations.frameworks import graphql_sites  # noqa: E402

every = pytest.mark.parametrize("server", graphql_sites.SITES)
SUBMITTED = "s3cret-value"

#: The resolver's scene, and the class, the code and the first exception that the operator gets.
RESOLVED = [
    ("bug", "internal", None, "KeyError"),
    ("refused", "dependency", None, "httpx.ConnectError"),
    ("rephrased", "dependency", None, "GraphQLError"),
    ("conflict", "conflict", "review_exists", "errtrace.Conflict"),
    ("duplicate", "conflict", "SQLITE_CONSTRAINT_UNIQUE", "sqlite3.IntegrityError"),
    ("coded", "authentication", "UNAUTHENTICATED", "GraphQLError"),
    ("own_code", "domain", "COURSE_CLOSED", "GraphQLError"),
    ("coded_crash", "internal", "INTERNAL_SERVER_ERROR", "GraphQLError"),
    ("worded", "domain", None, "GraphQLError"),
    ("denied", "authorization", None, "PermissionError"),
    ("client", "internal", None, "GraphQLError"),
    ("unfit", "internal", None, "GraphQLError"),
]
INVALID = [
    (f'{{ order {{ do(scene: "{SUBMITTED}" }}', None, "GRAPHQL_PARSE_FAILED"),
    (f'query Q {{ order {{ nope(a: "{SUBMITTED}") }} }}', None, "GRAPHQL_VALIDATION_FAILED"),
    (f"{{ order {{ do(scene: {SUBMITTED.replace('-', '_')}) }} }}", None, "GRAPHQL_VALIDATION_FAILED"),
    ("query Q($s: String!) { order { do(scene: $s) } }", {"s": [SUBMITTED]}, "GRAPHQL_VALIDATION_FAILED"),
]


@pytest.fixture
def ask(start, otel):
    """Serves a site, and returns a function that gives a query's response and its span."""

    def serve(server, **settings):
        protocol, make = graphql_sites.SITES.get(server, ("wsgi", lambda: server))
        site = start(protocol, make(), **settings)

        def ask(query, variables=None, **more):
            otel.exporter.clear()
            otel.logs.clear()
            response = site.post(
                "/graphql", json.dumps({"query": query, "variables": variables, **more}).encode()
            )
            return response, None if settings.get("bare") else otel.server()

        return ask

    return serve


def doing(*names):
    fields = " ".join(f'f{index}: do(scene: "{name}")' for index, name in enumerate(names))
    return f'query Checkout {{ order {{ {fields} unused: do(scene: "ok", note: "{SUBMITTED}") }} }}'


def written(span, otel):
    return f"{dict(span.attributes)}{[dict(event.attributes) for event in span.events]}{otel.logs}"


@every
def test_what_a_resolver_raises(server, ask, otel):
    bare = ask(server, bare=True)
    before = [bare(doing(scene))[0] for scene, *_ in RESOLVED]
    ask = ask(server)
    for (scene, kind, code, exception), original in zip(RESOLVED, before, strict=True):
        response, span = ask(doing(scene))
        found = facts(span)
        assert (response.status_code, response.content) == (original.status_code, original.content)
        assert (scene, found["failure.class"], found.get("failure.code")) == (scene, kind, code)
        assert found["exception.chain"][0].partition(":")[0].endswith(exception)
        assert found["graphql.path"] == "order.f0"
        assert span.attributes["graphql.operation.name"] == "Checkout"
        assert span.attributes["graphql.operation.type"] == "query"
        assert ("dependency.name" in found) == (kind == "dependency" or scene == "duplicate")
        assert "s3cret" not in written(span, otel)
    assert sum(otel.counts("errtrace.requests").values()) == len(RESOLVED)


@every
def test_a_bad_query_is_validation_and_is_not_quoted(server, ask, otel):
    ask = ask(server)
    for query, variables, code in INVALID:
        span = ask(query, variables)[1]
        assert (facts(span)["failure.class"], facts(span)["failure.code"]) == ("validation", code), query
        assert span.attributes.get("graphql.operation.name") == ("Q" if " Q" in query else None)
        assert "s3cret" not in written(span, otel)
    assert facts(ask(doing("ok"), operationName="Other")[1])["failure.class"] == "validation"


@every
def test_an_incident_outweighs_any_number_of_refusals_and_a_400(server, ask):
    ask = ask(server)
    found = facts(ask(doing(*["coded", "conflict"] * 40, "bug", "coded"))[1])
    assert (found["failure.class"], found["graphql.path"]) == ("internal", "order.f80")
    response, span = ask('mutation Pay { pay(scene: "bug") }')  # no data is left, which to Ariadne is a 400
    assert (response.json()["data"], facts(span)["failure.class"]) == (None, "internal")
    assert span.attributes["graphql.operation.type"] == "mutation"


@every
def test_a_success_and_a_resolver_that_makes_good_another_querys_errors(server, ask):
    ask = ask(server)
    for scene in ("ok", "fallback", "nested"):
        span = ask(doing(scene))[1]
        assert "failure.class" not in facts(span)
        assert span.attributes["graphql.operation.name"] == "Checkout"


@every
def test_errors_after_more_data_than_is_read(server, ask):
    assert facts(ask(server)(doing("large", "bug"))[1])["failure.class"] == "internal"


def test_strawberrys_permissions_masking_and_batches(ask, start, otel):
    assert facts(ask("strawberry-asgi")("{ secret }")[1])["failure.class"] == "authorization"
    site = start("wsgi", graphql_sites.strawberry_flask(masked=True))
    batch = [{"query": "{ order { __typename } }"}, {"query": "query A { secret } " + doing("bug")}]
    batch[1]["operationName"] = "Checkout"
    otel.exporter.clear()
    assert "Unexpected error" in site.post("/graphql", json.dumps(batch).encode()).text
    assert facts(otel.server())["exception.chain"] == ("KeyError: 'price'",)
    assert otel.server().attributes["graphql.operation.name"] == "Checkout"


@pytest.mark.parametrize(
    ("code", "marked", "kind"),
    [("NOT_FOUND", False, "not_found"), ("OOPS", False, "internal"), ("OOPS", True, "domain")],
)
def test_a_code_that_the_formatter_gives(code, marked, kind, ask):
    app = graphql_sites.graphene_flask(lambda error: {**error.formatted, "extensions": {"code": code}})
    found = facts(ask(app, routes={"/graphql": {"graphql": marked}})(doing("bug"))[1])
    assert (found["failure.class"], found["failure.code"]) == (kind, code)


def test_a_client_is_not_the_server(ask):
    app = flask.Flask("client")

    @app.post("/graphql")
    def call():
        try:
            document = graphql.parse(flask.request.json["query"])
        except graphql.GraphQLError:
            return {"data": "fallback", "errors": []}
        errors = graphql.validate(graphql_sites.GRAPHENE.graphql_schema, document)
        if flask.request.json["variables"]:
            raise errors[0]
        return {"valid": False, "errors": [error.message for error in errors]}

    ask = ask(app)
    assert [set(facts(ask(query)[1])) for query in ("{", "{ nope }")] == [{"request_id"}] * 2
    assert facts(ask("{ nope }", {"raise": 1})[1])["failure.class"] == "internal"


def test_outside_a_request_nothing_happens(otel):
    errtrace.instrument()
    assert graphql_sites.GRAPHENE.execute(doing("bug")).errors
    assert (otel.spans(), otel.logs, scenes.play("id")) == ([], [], None)
