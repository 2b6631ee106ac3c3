"""graphql-core, by itself and under Strawberry and Ariadne."""

import json

from tests.stack.differential.case import Ask, Watch, play, probe, saw, site

QUERIES = [f'query Q {{ do(scene: "{scene}") }}' for scene in ("ok", "crash", "conflict")] + ["{", "{ nope }"]
ASKS = [
    Ask("/", None, body=json.dumps({"query": query}).encode(), headers={"Content-Type": "application/json"})
    for query in QUERIES
]
DEFINITIONS = "type Query { do(scene: String!): String }"


def do(scene: str) -> str | None:
    with Watch("resolver"):
        return play(scene)


@site("asgi", *ASKS)
def strawberry():
    import strawberry
    from strawberry.asgi import GraphQL

    class Schema(strawberry.Schema):
        def process_errors(self, errors, execution_context=None):
            saw("process_errors", [[type(error), type(error.original_error)] for error in errors])

    return GraphQL(Schema(strawberry.type(type("Query", (), {"do": strawberry.field(do)}))))


@site("wsgi", *ASKS)
def ariadne():
    import ariadne
    from ariadne.wsgi import GraphQL

    query = ariadne.QueryType()
    query.set_field("do", lambda parent, info, scene: do(scene))
    return GraphQL(ariadne.make_executable_schema(DEFINITIONS, query))


@probe
def errors_are_as_they_were():
    import copy
    import inspect

    import graphql

    schema, root = graphql.build_schema(DEFINITIONS), {"do": lambda info, scene: do(scene)}
    for query in QUERIES:
        result = graphql.graphql_sync(schema, query, root)
        saw(query, [result.formatted, [[str(error), vars(error)] for error in result.errors or ()]])
    return str(inspect.signature(graphql.GraphQLError)), copy.copy(graphql.GraphQLError("no")).formatted
