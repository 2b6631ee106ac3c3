"""The differential test: the same programs, run with and without errtrace, must see the same things.

Only these may differ: the `X-Request-ID` header that errtrace adds, trace context on calls, the error
responses of `protect`, and errtrace's own telemetry.

To add an integration, add one file, `cases/NAME.py`. It is found automatically. Every server imports it,
so it imports its libraries inside its functions. It holds cases of two kinds.

A probe needs no server. It runs inside a request, in a process with errtrace and in one without, and what
it returns and passes to `saw` is compared. It may be a coroutine function.

    @probe(needs=["postgres"])
    def cursors_keep_their_type():
        import psycopg

        with psycopg.connect(address("postgres")) as connection:
            saw("cursor", type(connection.cursor()))
            return connection.execute("select 1").fetchall()

A site is an application, which every server of its protocol serves, and the requests to make of it. What
it passes to `saw` and what its client receives are compared.

    @site("wsgi", Ask("/"), Ask("/crash", 500, crash=True))
    def shop():
        ...
        return app

`needs` names servers: "NAME" is started by `NAME_server` in tests/support/databases.py, and is shared by
all the runs, so a case leaves no data behind. `address("echo")` is always there: an HTTP server that
replies with the request's headers. A case must see nothing that varies by itself, such as a time or an ID.

    pytest tests/stack/differential -k "probe and NAME"
    pytest tests/stack/differential -k "uwsgi and flask"
"""
