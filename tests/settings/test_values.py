from datetime import timedelta

import pytest

from errtrace.model.kinds import FailureClass, Verdict
from errtrace.model.settings import DependencySettings, Meaning, RouteSettings
from errtrace.settings import SettingsError, load


@pytest.mark.parametrize(
    ("name", "forms", "expected"),
    [
        ("responses", ["uniform", "Uniform", " UNIFORM\u00a0"], "uniform"),
        (
            "deadline",
            [2, 2.0, "2", "2s", "2000ms", " 2 S ", "2 seconds", "1s 1000ms", timedelta(seconds=2)],
            2.0,
        ),
        ("deadline", ["300ms", ".3s", 0.3], 0.3),
        ("store_max_age", ["36h", "1d12h", "1.5 days"], 129600.0),
        ("store_max_size", [2**30, "1GiB", "1024 mib", "1Gi"], 2**30),
        ("store_max_size", ["200MB", "0.2 GB", "200000000"], 200_000_000),
        ("keep_successes", [0.1, "0.1", "10%", "10 %"], 0.1),
        ("keep_successes", [0, "0"], 0.0),
        ("forward_request_id", [True, "True", "yes", "ON", 1], True),
        ("forward_request_id", [False, "false", "no", "off", "0"], False),
        ("idempotency_headers", [["X-A", "x-b", "X-a"], "X-A, X-B,"], ("x-a", "x-b")),
        ("exclude", [["/Health*"], " /Health* "], ("/Health*",)),
        ("www_authenticate", ['Basic realm="shop"'], 'Basic realm="shop"'),
        ("user_hash_key", ["key", "key\n"], "key"),
        (
            "routes",
            [{"post  /a": {"Deadline": 1}}, {"POST /a": RouteSettings(1)}],
            {"POST /a": RouteSettings(1)},
        ),
    ],
)
def test_every_spelling_gives_one_value(name, forms, expected):
    assert [getattr(load(**{name: form}), name) for form in forms] == [expected] * len(forms)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("responses", ["", "guard", 1, ["protect"]]),
        (
            "deadline",
            [-1, "-1s", "soon", "2 parsecs", "2,5s", True, float("nan"), float("inf"), "1e999", ""],
        ),
        ("store_max_size", [512, "1 parsec", "1e999"]),
        ("keep_successes", [10, "110%", "0,5", -0.1, True]),
        ("forward_request_id", ["maybe", 2]),
        ("idempotency_headers", ["two words", [["x"]], {"a": 1}]),
        ("exclude", ["health"]),
        ("problem_base", ["example.com/problems", "https://example.com/a b"]),
        ("www_authenticate", ["Bearer\r\nSet-Cookie: a", "B\u00e9arer"]),
        ("store", ["", "C:\traces", "sqlite:///traces.db"]),
        ("routes", ["/a", {"orders": {}}, {"PSOT /a": {}}, {"/a": 2}, {"/a": {}, " /a": {}}]),
        ("dependencies", [[{"name": "a"}], {"": {}}, {"a": "a.example.com"}]),
    ],
)
def test_a_wrong_value_is_refused(name, values):
    for value in values:
        with pytest.raises(SettingsError, match=f"^argument: .*{name}"):
            load(**{name: value})


def test_a_dependency_with_everything():
    expected = DependencySettings(
        hosts=("pay.example.com", "*.pay.example.com:8443"),
        repeatable=frozenset({"PUT"}),
        idempotency_header="x-dedupe",
        expected=frozenset({404}),
        statuses={500: Meaning(FailureClass.NOT_FOUND)},
        codes={
            "Busy": Meaning(FailureClass.RATE_LIMITED, Verdict.AFTER_DELAY),
            "7": Meaning(FailureClass.DOMAIN),
        },
        code_field="result.Code",
        classifier=print,
        forward_request_id=True,
    )
    written = {
        "hosts": ["https://Pay.example.com:443/", "*.pay.example.com:8443"],
        "repeatable": "put",
        "idempotency-header": "X-Dedupe",
        "expected": 404,
        "statuses": {"500": "Not Found"},
        "codes": {"Busy": {"class": "rate-limited", "verdict": "after_delay"}, 7: FailureClass.DOMAIN},
        "code_field": "result.Code",
        "classifier": print,
        "forward_request_id": True,
    }
    assert load(dependencies={"a": written, "b": expected}).dependencies == {"a": expected, "b": expected}


@pytest.mark.parametrize(("value", "expected"), [(True, {"*"}), ("*", {"*"}), (False, set()), ([], set())])
def test_repeatable_for_all_or_none(value, expected):
    assert load(dependencies={"a": {"repeatable": value}}).dependencies["a"].repeatable == expected


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"hosts": ["https://a.example/v1"]}, "no path"),
        ({"repeatable": ["PSOT"]}, 'Did you mean "POST"'),
        ({"expected": [4040]}, "100 to 599"),
        ({"statuses": {"5xx": "domain"}}, '"5xx" cannot be a key of dependencies.a.statuses'),
        ({"codes": {"X": "conflit"}}, 'dependencies.a.codes.X = "conflit".*Did you mean "conflict"'),
        ({"codes": {"X": {"verdict": "never"}}}, "a table with one"),
        ({"codes": {"X": {"class": "domain", "verdict": "retry"}}}, "codes.X.verdict.*verify_first"),
        ({"host": "a"}, 'Did you mean "hosts"'),
    ],
)
def test_a_wrong_dependency_says_what_is_allowed(entry, words):
    with pytest.raises(SettingsError, match=words):
        load(dependencies={"a": entry})


@pytest.mark.parametrize(
    "arguments",
    [
        {"user_hash_key": ["hunter2"]},
        {"user_hash_key": "hunter2\nhunter2"},
        {"user_hash_kye": "hunter2"},
        {"dependencies": {"db": {"hosts": "postgresql://app:hunter2@db/shop"}}},
    ],
)
def test_no_message_holds_a_secret(arguments):
    with pytest.raises(SettingsError) as caught:
        load(**arguments)
    assert "hunter2" not in str(caught.value)
