from dataclasses import replace

from opentelemetry.context import Context
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from errtrace import Diagnosis, FailureClass, Verdict
from errtrace.telemetry.metrics import Instruments
from tests.support.telemetry import Recorder
from tests.telemetry.shop import send, shop

FAILURE = Diagnosis(failure_class=FailureClass.DEPENDENCY, verdict=Verdict.BACKOFF, reason="r", status=503)


def test_labels_are_bounded_and_nothing_goes_uncounted():
    recorder = Recorder()
    instruments = Instruments(recorder.meter_provider.get_meter("test"))
    for n in range(3000):
        failure = replace(FAILURE, code=f"C{n % 700}", dependency=f"host{n % 150}")
        instruments.request_failed(failure, f"/route{n % 1300}", "GET", f"group{n}", Context())
        instruments.callout(failure.dependency, failure, 0.5, Context())
    names = recorder.counts("errtrace.callouts", "errtrace.dependency.name")
    assert (len(names), names["other"]) == (101, 1000)
    assert len(recorder.counts("errtrace.failures", "errtrace.failure.code").keys() - {None, "other"}) == 200
    assert len(recorder.points("errtrace.failures")) == 1501
    assert (
        recorder.counts("errtrace.failures") == recorder.counts("errtrace.requests") == {"dependency": 3000}
    )


def test_a_failure_has_an_exemplar_that_leads_to_its_trace(otel):
    send(shop(), ["/bug"])
    (point,) = otel.points("errtrace.failures")
    assert [each.trace_id for each in point.exemplars] == [otel.server().context.trace_id]


def test_every_point_names_the_environment_of_the_applications_resource():
    reader = InMemoryMetricReader()
    theirs = MeterProvider([reader], Resource({"deployment.environment": "eu"}), shutdown_on_exit=False)
    send(shop(meter_provider=theirs), ["/bug", "/outage"] * 3)
    (scopes,) = (each.scope_metrics for each in reader.get_metrics_data().resource_metrics)
    (metrics,) = (each.metrics for each in scopes if each.scope.name == "errtrace")
    assert {"errtrace.requests", "errtrace.failures", "http.server.request.duration"} <= {
        m.name for m in metrics
    }
    points = [point for metric in metrics for point in metric.data.data_points]
    assert {point.attributes.get("deployment.environment.name") for point in points} == {"eu"}
