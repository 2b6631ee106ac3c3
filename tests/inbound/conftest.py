from tests.support.callers import library, service, upstream_fixture  # noqa: F401
