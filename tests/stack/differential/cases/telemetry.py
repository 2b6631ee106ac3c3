"""Providers of the application's own, whose spans and metrics must keep their values."""

from tests.stack.differential.case import saw

_VARYING = ("port", "net.host.name", "http.server_name", "http.host", "server.address")


def _steady(attributes):
    return {key: value for key, value in attributes.items() if not key.endswith(_VARYING)}


def own_tracing():
    from opentelemetry.sdk.trace import SpanProcessor, TracerProvider
    from opentelemetry.trace import SpanKind

    class Notes(SpanProcessor):
        def on_end(self, span):
            if span.kind is SpanKind.SERVER:
                exceptions = [
                    event.attributes.get("exception.type")
                    for event in span.events
                    if event.name == "exception"
                ]
                facts = {"name": span.name, "status": span.status.status_code.name}
                # errtrace adds the event where nobody else does.
                facts |= {"exceptions": exceptions} if exceptions else {}
                saw("span", facts | _steady(span.attributes), may_grow=True)

    provider = TracerProvider()
    provider.add_span_processor(Notes())
    return provider


def own_metrics(name):
    """A provider, and a function that lists the attributes and count of each series of one histogram."""
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import InMemoryMetricReader

    reader = InMemoryMetricReader()

    def series():
        resources = getattr(reader.get_metrics_data(), "resource_metrics", ())
        metrics = [metric for each in resources for scope in each.scope_metrics for metric in scope.metrics]
        points = [point for metric in metrics if metric.name == name for point in metric.data.data_points]
        return sorted(f"{sorted(_steady(point.attributes).items())} {point.count}" for point in points)

    return MeterProvider([reader]), series
