"""A failed request keeps its own log records."""

import io
import logging

import pytest
import structlog


@pytest.fixture
def logger():
    """It writes, through two handlers, from INFO up."""
    made = logging.Logger("shop.orders", logging.DEBUG)
    for _ in range(2):
        made.addHandler(handler := logging.StreamHandler(io.StringIO()))
        handler.setLevel(logging.INFO)
        handler.addFilter(lambda record: "unwanted" not in str(record.msg))
    return made


def kept(service, work, *, fails=True):
    def handler():
        work()
        if fails:
            raise KeyError

    service.handle(handler)
    events = [event for event in service.otel.server().events if event.name == "log"]
    assert [event.timestamp for event in events] == sorted(event.timestamp for event in events)
    return [(event.attributes["log.level"], event.attributes["log.message"]) for event in events]


def test_what_was_written_is_kept_once_as_it_read_then(service, logger):
    def work():
        basket = ["tea"]
        logger.debug("below the handlers' level")
        logger.info("unwanted")
        logger.info("basket %s", basket)
        basket.append("cake")
        logger.warning("gave up", exc_info=ValueError("no"))

    assert kept(service, work) == [("info", "basket ['tea']"), ("warning", "gave up (ValueError: no)")]


def test_a_success_keeps_and_formats_nothing(service):
    formatted, quiet = [], logging.Logger("shop")
    quiet.addHandler(type("Dropping", (logging.Handler,), {"emit": lambda *details: None})())
    lazy = type("Lazy", (), {"__str__": lambda self: formatted.append(1) or ""})()
    assert (kept(service, lambda: quiet.info("%s", lazy), fails=False), formatted) == ([], [])


@pytest.mark.parametrize(
    ("settings", "first"), [({}, 150), ({"request_logs": 3}, 197), ({"request_logs": 0}, 200)]
)
def test_only_the_latest_are_kept(service, logger, settings, first):
    service.settings = settings
    found = kept(service, lambda: [logger.info("%d", number) for number in range(200)])
    assert [message for _, message in found] == [str(number) for number in range(first, 200)]


def test_they_are_redacted_and_bounded(service, logger):
    def work():
        logger.info("to postgres://app:hunter2@db/app %s", "x " * 100_000)
        logger.info({"event": "signing in", "password": "hunter2"})
        logger.handle(logger.makeRecord("sqlalchemy.engine.Engine", 20, "", 0, "('hunter2',)", (), None))

    found = kept(service, work)
    assert [len(message) <= 1100 and "hunter2" not in message for _, message in found] == [True, True]


@pytest.mark.parametrize(
    ("renderer", "output"),
    [
        (structlog.dev.ConsoleRenderer(colors=True), lambda: structlog.PrintLogger(io.StringIO())),
        (structlog.processors.JSONRenderer(), lambda: structlog.WriteLogger(io.StringIO())),
        (structlog.processors.JSONRenderer(), None),
        (structlog.stdlib.ProcessorFormatter.wrap_for_formatter, None),
    ],
)
def test_structlog_after_its_processors(service, logger, renderer, output):
    def mask(_, level, event):
        return event | {"card": "hidden"}

    processors = [mask, structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), renderer]
    wrapper = structlog.make_filtering_bound_logger(logging.INFO)
    log = structlog.wrap_logger(output() if output else logger, processors, wrapper)

    def work():
        log.debug("dropped")
        log.warning("charging", card="mine", order=7)

    assert kept(service, work) == [("warning", "charging card=hidden order=7")]


def test_a_librarys_dump_of_its_calls_is_not_kept(service, logger):
    def work():
        for name in ("stripe", "stripe_orders", "errtrace_shop"):
            for level in (logging.DEBUG, logging.INFO):
                record = logging.LogRecord(name, level, "", 0, name, (), None)
                logger.handlers[0].handle(record)

    assert kept(service, work) == [
        ("info", "stripe"),
        *[(level, name) for name in ("stripe_orders", "errtrace_shop") for level in ("debug", "info")],
    ]


def test_text_that_cannot_be_encoded_is_mended(service, logger):
    assert kept(service, lambda: logger.info("file \udcff.txt")) == [("info", "file ?.txt")]


@pytest.mark.parametrize("renderer", ["JSONRenderer", "KeyValueRenderer", "LogfmtRenderer"])
def test_the_local_variables_in_a_structured_stack_trace_are_not_kept(service, renderer):
    frames = [{"locals": {"patient": "Ada"}}] * 1000
    log = structlog.wrap_logger(
        structlog.PrintLogger(io.StringIO()), [getattr(structlog.processors, renderer)()]
    )
    ((_, message),) = kept(service, lambda: log.bind(order=7).error(None, exception=[{"frames": frames}]))
    assert message == "order=7"
