"""What the application's logging does, and whom it takes for its caller."""

from tests.stack.differential.case import probe, saw


@probe
def standard_logging():
    import logging
    import sys

    class Noting(logging.Handler):
        def emit(self, record):
            frame, callers = sys._getframe(1), []
            while frame.f_code.co_filename == logging.__file__:
                frame = frame.f_back
            callers.append(frame.f_code.co_name)
            saw("emitted", [record.funcName, callers, sorted(vars(record)), record.args])

    class Lazy:
        def __repr__(self):
            return "lazy"

        def __str__(self):
            saw("formatted")
            return "lazy"

    logger = logging.Logger("shop", logging.INFO)
    logger.addHandler(Noting())
    logger.debug("dropped %s", Lazy())
    logger.info("kept %s", Lazy())
    return logging.root.handlers, logging.lastResort.level


@probe
def structlog_finds_its_caller():
    import io

    import structlog

    written = io.StringIO()
    callsite = structlog.processors.CallsiteParameterAdder([structlog.processors.CallsiteParameter.FUNC_NAME])
    processors = [callsite, structlog.processors.JSONRenderer()]
    structlog.wrap_logger(structlog.PrintLogger(written), processors).info("paid", order=7)
    return written.getvalue(), structlog.is_configured()
