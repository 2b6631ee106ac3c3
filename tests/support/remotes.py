"""A gRPC server, and stand-ins for AWS and a mail server, on loopback."""

import contextlib
import json
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.programs import free_port

SERVICE = "shop.Payments"
SHAPES = ("unary_unary", "unary_stream", "stream_unary", "stream_stream")


@contextlib.contextmanager
def grpc_server():
    """Its address and the metadata that it received. Each method is named after its shape.

    A request is echoed, unless it is "stall" or a status's name. A stream's first reply precedes either.
    """
    import grpc

    received = []

    def answer(request, context):
        received.append(dict(context.invocation_metadata()))
        if request == b"stall":
            over = threading.Event()
            if context.add_callback(over.set):
                over.wait(20)
        elif request.decode() in grpc.StatusCode.__members__:
            context.abort(grpc.StatusCode[request.decode()], "no")
        return request

    def stream(request, context):
        yield b"first"
        yield answer(request, context)

    behaviours = (answer, stream, lambda each, c: answer(*each, c), lambda each, c: stream(*each, c))
    methods = {
        shape: getattr(grpc, f"{shape}_rpc_method_handler")(behaviour)
        for shape, behaviour in zip(SHAPES, behaviours, strict=True)
    }
    with ThreadPoolExecutor(8) as threads:
        server = grpc.server(threads, [grpc.method_handlers_generic_handler(SERVICE, methods)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}", received
        finally:
            server.stop(0).wait()


def aws_client(service, endpoint, *, attempts=1, **config):
    """With made-up credentials, so that botocore looks for none."""
    import botocore.config
    import botocore.session

    session = botocore.session.get_session()
    if aws_client.models is None:
        aws_client.models = session.get_component("data_loader")
    session.register_component("data_loader", aws_client.models)
    retries = {"mode": "standard", "total_max_attempts": attempts}
    config = botocore.config.Config(retries=retries, proxies={}, **config)
    secrets = {"aws_access_key_id": "made-up", "aws_secret_access_key": "made-up"}
    return session.create_client(service, "eu-west-1", endpoint_url=endpoint, config=config, **secrets)


#: Loading them takes longer than most tests.
aws_client.models = None


def aws_endpoint(upstream, *replies):
    """An endpoint at which `upstream` gives these replies in turn, and the last from then on.

    Each is the name of a misbehaviour, or a status and a body.
    """
    upstream.script = [
        (each, {}) if isinstance(each, str) else ("reply", {"status": each[0], "body": _text(each[1])})
        for each in replies
    ]
    return upstream.url("scripted")


def _text(body):
    return body if isinstance(body, str) else json.dumps(body)


@contextlib.contextmanager
def smtp_server():
    """Its port and the messages that it took. An address's local part says how it is treated."""
    import asyncio

    from aiosmtpd.controller import Controller

    delivered = []

    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, options):
            name = address.partition("@")[0]
            if name.isdigit():
                return f"{name} not for {address}"
            if name == "early":
                await asyncio.sleep(20)
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            if envelope.rcpt_tos[0].startswith("spam"):
                return "554 refused"
            delivered.append(envelope)
            if envelope.rcpt_tos[0].startswith("stall"):
                await asyncio.sleep(20)
            return "250 OK"

    options = {"server_hostname": "localhost", "ready_timeout": 60}
    controller = Controller(Handler(), hostname="127.0.0.1", port=free_port(), **options)
    controller.start()
    try:
        yield controller.port, delivered
    finally:
        controller.stop()


class Relay:
    """Stands before a server, and can lose the next request or the next reply, with its connection."""

    def __init__(self, port):
        self._server = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        #: "request" or "reply", for the next request that holds `marker`.
        self.loses, self.marker = None, b""
        #: Seconds for which the connection then stays open and silent.
        self.lingers = 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *details):
        self.close()

    def close(self):
        """Refuse new connections."""
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with client, socket.create_connection(self._server) as server, contextlib.suppress(OSError):
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while ready := select.select([client, server], [], [], 20)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                if ready[0] is client and self.loses and self.marker in data:
                    loses, self.loses = self.loses, None
                    if loses == "reply":
                        server.sendall(data)
                        server.recv(1)
                    time.sleep(self.lingers)
                    return
                (server if ready[0] is client else client).sendall(data)
