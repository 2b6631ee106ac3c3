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


@probe(needs=["redis"])
def tasks_on_a_worker():
    import uuid

    from celery import Celery, chord
    from celery.contrib.testing.worker import start_worker
    from celery.exceptions import Retry

    url, failures = address("redis"), []
    app = Celery(
        broker=url, backend=url, task_default_queue=uuid.uuid4().hex, worker_hijack_root_logger=False
    )

    @app.task(bind=True, max_retries=1, shared=False)
    def work(self, scene):
        if scene == "retry" and not self.request.retries:
            try:
                self.retry(countdown=0)
            except Retry as retry:
                failures.append(type(retry))
                raise
        if scene == "crash":
            raise KeyError("half done")
        return [scene, self.request.retries]

    @app.task(shared=False)
    def errback(request, error, traceback):
        failures.append([type(error), error.args])

    sent = {
        "fine": lambda: work.delay("fine"),
        "retry": lambda: work.delay("retry"),
        "crash": lambda: work.apply_async(("crash",), link_error=errback.s()),
        "chord": lambda: chord([work.s("a"), work.s("b")], work.s()).delay(),
        "expired": lambda: work.apply_async(("late",), expires=0.001, countdown=0.2),
        "unknown": lambda: app.send_task("gone"),
    }
    with app, start_worker(app, pool="solo", loglevel="fatal", perform_ping_check=False, shutdown_timeout=30):
        for scene, send in sent.items():
            result = send()
            value = attempt(lambda result=result: result.get(timeout=30))
            saw(scene, [result.state, value])
    return failures


@probe(needs=["rabbitmq"])
def refused_messages():
    import uuid

    from celery import Celery
    from kombu import Queue

    url, confirmed = address("rabbitmq"), {"confirm_publish": True, "max_retries": 0}
    roomy, full = uuid.uuid4().hex, uuid.uuid4().hex
    no_room = {"x-max-length": 0, "x-overflow": "reject-publish"}
    queues = [Queue(roomy, routing_key=roomy), Queue(full, routing_key=full, queue_arguments=no_room)]
    policy = {"max_retries": 2, "errback": lambda error, pause: saw("tries again", type(error))}

    def send(broker, queue, **options):
        with Celery(broker=broker, broker_transport_options=confirmed, set_as_current=False) as app:
            app.conf.task_queues = queues
            return attempt(lambda: type(app.send_task("work", (1,), queue=queue, **options)))

    saw("sent", send(url, roomy))
    saw("full", send(url, full, retry=False))
    saw("full, with retries", send(url, full, retry_policy=policy))
    saw("no such virtual host", send(f"{url}/gone", roomy))
    with Celery(broker=url, set_as_current=False) as app, app.connection_for_read() as connection:
        return connection.channel().queue_declare(roomy, passive=True).message_count
