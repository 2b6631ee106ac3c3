"""Django's regular expressions, and its refusals."""

import pytest
from django.http import HttpResponse
from django.urls import include, path, re_path
from rest_framework.authentication import SessionAuthentication
from rest_framework.decorators import api_view

from errtrace.integrations.frameworks.regex_routes import readable
from tests.integrations.frameworks import django_site, scenes
from tests.support.telemetry import facts

SECRET = "zebra"


def down(request, *args, **parameters):
    scenes.time_out()


@api_view(["POST"])
def rest(request):
    SessionAuthentication().enforce_csrf(request)


urlpatterns = [
    path("v1.0+/<int:shop>/", include([re_path(r"^orders/(?P<id>\d+)/$", down)])),
    re_path(r"^reset/(?P<user>\d+)/(?P<token>[^/]+)/$", down),
    re_path(r"^verify/", include([re_path(r"^(?P<code>.+)$", down)])),
    re_path(r"^invite/(?:(?P<lang>en|fr)/)?(?P<token>\w+)/$", down),
    re_path(r"^api/(?:v1|v2)/reset/(?P<token>.+)/$", down),
    path("form", lambda request: HttpResponse(len(request.POST))),
    path("rest", rest),
]


@pytest.fixture
def site(start):
    def site(*middleware, **settings):
        django_site.settings.ROOT_URLCONF = __name__
        django_site.settings.MIDDLEWARE += middleware
        return start("django-wsgi", **settings)

    return site


@pytest.mark.parametrize(
    ("regex", "shown"),
    [
        (r"^users/(?P<pk>[^/.]+)\.(?P<format>[a-z0-9]+)/?$", "/users/<pk>.<format>"),
        (r"^(?P<year>[0-9]{4})/(?P<slug>[-\w]+)/\Z", "/<year>/<slug>/"),
        (r"^blog/(?:page-(?P<number>\d+)/)?$", "/blog/[page-<number>/]"),
        (r"^items/(\d+)/[a-z]{2}\d/$", "/items/<var>/<var>/"),
        (r"^media/(?P<file>.*)$", "/media/<path:file>"),
        (r"^(?P<kind>(a|b)[)(]\))/(?:new|edit)/$", "/<kind>/(new|edit)/"),
        (r"(?i)^(?!api/)robots.txt$", "/robots.txt"),
        (r"^app/.*", "/app/<path:var>"),
        (r"^$", "/"),
    ],
)
def test_a_regular_expression_is_shown_as_a_template(regex, shown):
    assert readable(regex, ((regex, True),)) == shown


@pytest.mark.parametrize("name", ["/v1.0+/<int:shop>/orders/<id>/", r"/v1.0+/<int:shop>/orders/(?P<id>\d+)/"])
def test_a_setting_names_the_route_either_way(name, site, otel):
    assert site(routes={name: {"repeatable": True}}).post("/v1.0+/1/orders/7/").status_code == 503
    assert otel.server().attributes["http.route"] == "/v1.0+/<int:shop>/orders/<id>/"


@pytest.mark.parametrize(
    ("url", "route"),
    [
        (f"/reset/7/{SECRET}/", "/reset/<user>/<token>/"),
        (f"/verify/a/{SECRET}", "/verify/<path:code>"),
        (f"/api/v2/reset/{SECRET}/", "/api/(v1|v2)/reset/<path:token>/"),
        (f"/invite/en/{SECRET}/", r"/invite/(?:(?P<lang>en|fr)/)?(?P<token>\w+)/"),
    ],
)
def test_a_secret_in_a_named_group_stays_out(url, route, site, otel):
    site().get(url)
    assert otel.server().attributes["http.route"] == route
    assert SECRET not in f"{otel.server().attributes}{otel.logs}"


@pytest.mark.parametrize("mode", ["protect", "uniform"])
@pytest.mark.parametrize(
    ("url", "headers", "code"),
    [
        ("/form", {"Host": f"{SECRET}.test"}, "DisallowedHost"),
        ("/form", {"Cookie": f"csrftoken={'a' * 32}"}, "TooManyFieldsSent"),
        ("/form", {}, "csrf_cookie_missing"),
        ("/form", {"Origin": f"http://{SECRET}.test"}, "csrf_origin_untrusted"),
        ("/rest", {"Origin": f"http://{SECRET}.test"}, "csrf_origin_untrusted"),
    ],
)
def test_the_operator_is_told_why_and_the_client_is_not(url, headers, code, mode, site, otel):
    sent = {"Content-Type": "application/x-www-form-urlencoded", **headers}
    response = site("django.middleware.csrf.CsrfViewMiddleware", responses=mode).post(
        url, b"a=1&" * 1001, sent
    )
    found = facts(otel.server())
    assert (found["failure.code"], otel.logs[0]["failure_code"]) == (code, code)
    assert code.replace("_", "").lower() not in response.text.replace("_", "").lower()
    found.pop("response.body", None)  # REST framework's own words to the client, under `uniform`
    assert SECRET not in f"{found}{otel.logs}"
