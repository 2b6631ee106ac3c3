"""One GraphQL service, written for each server. `do(scene:)` plays a scene."""

import asyncio

import ariadne
import ariadne.asgi
import ariadne.wsgi
import flask
import graphene
import httpx
import strawberry
import strawberry.aiohttp.views
import strawberry.asgi
import strawberry.flask.views
from aiohttp import web
from graphql import GraphQLError, parse, validate
from strawberry.extensions import MaskErrors
from strawberry.schema.config import StrawberryConfig

from tests.integrations.frameworks import scenes


def rephrased():
    try:
        scenes.call_nobody()
    except httpx.HTTPError as error:
        raise GraphQLError("Try later") from error


def coded(code):
    return lambda: scenes.throw(GraphQLError("No", extensions={"code": code}))


SCENES = scenes.SCENES | {
    "bug": lambda: {}["price"],
    "rephrased": rephrased,
    "coded": coded("UNAUTHENTICATED"),
    "own_code": coded("COURSE_CLOSED"),
    "coded_crash": coded("INTERNAL_SERVER_ERROR"),
    "worded": lambda: scenes.throw(GraphQLError("The course is full")),
    "denied": lambda: scenes.throw(PermissionError("Staff only")),
    "unfit": lambda: {"not": "text"},
    "client": lambda: scenes.throw(validate(GRAPHENE.graphql_schema, parse('{ no(a: "s3cret") }'))[0]),
    "large": lambda: "x" * 100_000,
    "nested": lambda: str(len(GRAPHENE.execute('query Inner { order { do(scene: "bug") } }').errors)),
}


def play(scene: str, note: str | None = None) -> str | None:
    return SCENES[scene]()


async def play_later(scene: str, note: str | None = None) -> str | None:
    return await asyncio.to_thread(play, scene)


class Staff(strawberry.BasePermission):
    message = "Staff only"

    def has_permission(self, source, info, **arguments):
        return False


def strawberry_schema(resolver, **options):
    @strawberry.type
    class Order:
        do = strawberry.field(resolver)

    @strawberry.type
    class Query:
        order: Order = strawberry.field(lambda: Order())
        secret: str | None = strawberry.field(lambda: "kept", permission_classes=[Staff])

    @strawberry.type
    class Mutation:
        pay = strawberry.field(resolver, graphql_type=str)

    return strawberry.Schema(Query, Mutation, **options)


def strawberry_flask(masked=False):
    options = {"extensions": [MaskErrors], "config": StrawberryConfig(batching_config={"max_operations": 2})}
    schema, app = strawberry_schema(play, **(options if masked else {})), flask.Flask(__name__)
    app.add_url_rule(
        "/graphql", view_func=strawberry.flask.views.GraphQLView.as_view("graphql", schema=schema)
    )
    return app


def strawberry_aiohttp():
    app = web.Application()
    app.router.add_route("*", "/graphql", strawberry.aiohttp.views.GraphQLView(strawberry_schema(play_later)))
    return app


def ariadne_schema(resolver):
    order, query, mutation = ariadne.ObjectType("Order"), ariadne.QueryType(), ariadne.MutationType()
    order.set_field("do", lambda parent, info, **arguments: resolver(**arguments))
    mutation.set_field("pay", lambda parent, info, **arguments: resolver(**arguments))
    query.set_field("order", lambda parent, info: {})
    definitions = """
        type Order { do(scene: String!, note: String): String }
        type Query { order: Order! }
        type Mutation { pay(scene: String!): String! }
    """
    return ariadne.make_executable_schema(definitions, order, query, mutation)


def _graphene_field(**options):
    def resolver(parent, info, **arguments):
        return play(**arguments)

    arguments = {"scene": graphene.String(required=True), "note": graphene.String()}
    return graphene.String(resolver=resolver, **arguments, **options)


class Order(graphene.ObjectType):
    do = _graphene_field()


class Query(graphene.ObjectType):
    order = graphene.Field(Order, resolver=lambda parent, info: {})


class Mutation(graphene.ObjectType):
    pay = _graphene_field(required=True)


GRAPHENE = graphene.Schema(Query, Mutation)


def graphene_flask(formatter=lambda error: error.message):
    app = flask.Flask(__name__)

    @app.post("/graphql")
    def serve():
        asked = flask.request.json
        result = GRAPHENE.execute(
            asked["query"], variables=asked["variables"], operation_name=asked.get("operationName")
        )
        return {"data": result.data, "errors": list(map(formatter, result.errors or ()))}

    return app


SITES = {
    "strawberry-asgi": ("asgi", lambda: strawberry.asgi.GraphQL(strawberry_schema(play_later))),
    "strawberry-flask": ("wsgi", strawberry_flask),
    "strawberry-aiohttp": ("aiohttp.web", strawberry_aiohttp),
    "ariadne-asgi": ("asgi", lambda: ariadne.asgi.GraphQL(ariadne_schema(play_later))),
    "ariadne-wsgi": ("wsgi", lambda: ariadne.wsgi.GraphQL(ariadne_schema(play))),
    "graphene-flask": ("wsgi", graphene_flask),
}
