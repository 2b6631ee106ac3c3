"""Database drivers, whose objects and errors errtrace reads."""

from tests.stack.differential.case import address, attempt, probe, saw


@probe(needs=["postgres"])
def postgres():
    import psycopg

    with psycopg.connect(address("postgres"), autocommit=True) as connection:
        saw("types", [type(connection), type(connection.cursor())])
        saw("error", attempt(connection.execute, "select 1 / 0"))
        return connection.execute("select 1").fetchall()


@probe(needs=["redis"])
def redis():
    import redis

    with redis.Redis.from_url(address("redis")) as client:
        saw("error", attempt(client.execute_command, "NO-SUCH-COMMAND"))
        return type(client), client.echo("hello")
