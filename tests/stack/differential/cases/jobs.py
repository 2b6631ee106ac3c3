"""Celery: what a task, its hooks and its caller see, and what a message holds."""

from tests.stack.differential.case import Crash, Watch, address, attempt, probe, saw

#: The headers that errtrace may add to a message.
CONTEXT = {"traceparent", "tracestate", "errtrace_request_id"}


@probe
def eager_tasks():
    from celery import Celery, Task
    from celery.exceptions import Ignore, Reject

    class Hooked(Task):
        def on_failure(self, error, *details):
            saw("on_failure", [type(error), error.args, vars(error)])

        def on_retry(self, error, *details):
            saw("on_retry", type(error))

        def after_return(self, status, *details):
            saw("after_return", status)

    app = Celery(broker="memory://", set_as_current=False)

    @app.task(bind=True, base=Hooked, max_retries=1, shared=False)
    def work(self, scene):
        with Watch(scene):
            saw("request", [self.request.retries, self.request.headers])
            if scene == "retry":
                raise self.retry(exc=Crash("again"))
            if scene != "fine":
                raise {"crash": Crash, "ignore": Ignore, "reject": Reject}[scene]("half done")
            return scene

    for scene in ("fine", "crash", "retry", "ignore", "reject"):
        result = work.apply((scene,))
        saw(scene, [type(result), result.state, type(result.result)])
    return attempt(lambda: work.apply(("crash",), throw=True))


@probe(needs=["redis"])
def messages():
    import uuid

    from celery import Celery

    queue, headers = uuid.uuid4().hex, {"tenant": "a", "traceparent": "the application's own"}
    routes = {"routed": {"queue": queue, "headers": {"tenant": "by route"}}}
    with Celery(broker=address("redis"), set_as_current=False, task_routes=routes) as app:
        saw("result", type(app.send_task("work", (1,), {"a": 2}, queue=queue, headers=headers)))
        app.send_task("routed")
        saw("given", headers)
        saw("cannot be encoded", attempt(lambda: app.send_task("work", (object(),), queue=queue)))
        with app.connection_for_read() as connection, connection.SimpleQueue(queue, no_ack=True) as waiting:
            first, second = waiting.get(timeout=30), waiting.get(timeout=30)
    saw("first", [first.payload, first.headers["traceparent"], sorted(first.headers.keys() - CONTEXT)])
    return second.headers.get("tenant")
