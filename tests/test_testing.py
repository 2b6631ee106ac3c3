import pytest
from werkzeug.test import Client

import errtrace
import errtrace.testing
from tests.integrations.frameworks import apps


@pytest.fixture
def client(otel):
    return Client(errtrace.instrument(apps.flask_app()))


def test_a_response_leads_to_its_own_diagnosis(client):
    with errtrace.testing.capture() as seen:
        conflict, fine = client.post("/do/conflict"), client.get("/do/ok")
    client.get("/do/gone")
    assert seen.assert_failed(conflict, "conflict", "never").code == "review_exists"
    seen.assert_succeeded(fine)
    assert [(each.method, each.route, each.status) for each in seen.requests] == [
        ("POST", "/do/<name>", 409),
        ("GET", "/do/<name>", 200),
    ]
    assert seen.of() == seen.of(fine)


def test_a_wrong_expectation_says_what_it_was(client):
    unseen = client.get("/do/ok")
    with errtrace.testing.capture() as seen:
        conflict, fine = client.post("/do/conflict"), client.get("/do/ok")
    for check, message in [
        (lambda: seen.assert_failed(conflict, "domain"), "expected domain/any, but it was conflict/never"),
        (lambda: seen.assert_failed(conflict, "conflict", "backoff"), "expected conflict/backoff"),
        (lambda: seen.assert_failed(fine, errtrace.FailureClass.INTERNAL), "but it was a success"),
        (lambda: seen.assert_succeeded(conflict), "expected a success"),
        (lambda: seen.of(unseen), "saw no such request"),
    ]:
        with pytest.raises(AssertionError, match=message):
            check()
