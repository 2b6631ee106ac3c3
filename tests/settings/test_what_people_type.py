import re

import pytest

from errtrace.settings import SettingsError, load, load_despite_mistakes


@pytest.mark.parametrize(
    ("name", "texts", "expected"),
    [
        ("deadline", ["0", "0s", "none", "OFF", "false"], None),
        ("forward_request_id", ["Y", "t", "enabled"], True),
        ("exclude", ["/health;/metrics", "/health /metrics", "/health; /metrics;"], ("/health", "/metrics")),
        ("exclude", ["/a;jsessionid=*"], ("/a;jsessionid=*",)),
        ("store_max_age", ["30d", "1mo", "1 month", "2592000"], 30 * 86400),
        ("store_max_age", ["30m", "30min"], 1800),
        ("redact", [r"[A-Z,]{2,3}-\d+, a\,b", r"['[A-Z,]{2,3}-\d+', 'a\,b']"], (r"[A-Z,]{2,3}-\d+", r"a\,b")),
    ],
)
def test_a_variable_is_read(monkeypatch, name, texts, expected):
    for text in texts:
        monkeypatch.setenv(f"ERRTRACE_{name.upper()}", text)
        assert getattr(load(), name) == (tuple(map(re.compile, expected)) if name == "redact" else expected)


def test_off_lifts_the_files_deadline(write, monkeypatch):
    write('deadline = "2s"')
    monkeypatch.setenv("ERRTRACE_DEADLINE", "off")
    assert load().deadline is None


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("store_max_age", [30, "30", "365"], "days, hours or seconds"),
        ("store_max_age", ["1M", "6m", "18M"], "months or minutes"),
        ("store_max_age", ["30s", "7ms"], "would erase the store"),
        ("redact", [["ok", "hunter2("]], "Number 2 is not one"),
        ("redact", ["(hunter2)?"], "matches empty text"),
        ("redact", ["\bhunter2"], "single quotes"),
        ("dependencies", [{"a": {"success_field": "ok"}}], "needs both"),
    ],
)
def test_a_refusal_names_its_cause(name, values, cause):
    for value in values:
        with pytest.raises(SettingsError, match=cause) as caught:
            load(**{name: value})
        assert "hunter2" not in str(caught.value)


def test_a_running_service_keeps_the_sound_settings(write):
    write('format = "yaml"\nresponses = "observe"\n[dependencies.a]\nsuccess_field = "ok"')
    settings, mistakes = load_despite_mistakes()
    assert (settings.format, settings.responses, len(mistakes)) == ("problem", "observe", 2)
    assert settings.dependencies["a"].success_field is None
