import gc

import pytest
from django.test import override_settings

import errtrace
from tests.integrations.frameworks import apps, django_site, scenes, servers

FRAMEWORKS = {
    "starlette": ("asgi", apps.starlette_app),
    "fastapi": ("asgi", apps.fastapi_app),
    "flask": ("wsgi", apps.flask_app),
    "django-wsgi": ("wsgi", django_site.wsgi_app),
    "django-asgi": ("asgi", django_site.asgi_app),
    "drf": ("wsgi", django_site.wsgi_app),
    "aiohttp.web": ("aiohttp", apps.aiohttp_app),
    "asgi": ("asgi", lambda: apps.plain_asgi),
    "wsgi": ("wsgi", lambda: apps.plain_wsgi),
}


@pytest.fixture(scope="package")
def sites():
    with servers.asgi_site() as asgi, servers.wsgi_site() as wsgi, servers.aiohttp_site() as aiohttp:
        yield {"asgi": asgi, "wsgi": wsgi, "aiohttp": aiohttp}
        asgi.serve(None)
    gc.collect()


@pytest.fixture(autouse=True)
def django_settings():
    scenes.seen_first.clear()
    # Stock instrumentation edits the list of middleware in place.
    own = django_site.SETTINGS | {"MIDDLEWARE": list(django_site.SETTINGS["MIDDLEWARE"])}
    with override_settings(**own), django_site.bodies:
        yield


@pytest.fixture
def start(sites, otel):
    """Serves a framework's application, or one that is given, and instruments it with these settings."""
    with override_settings():

        def start(framework, app=None, *, bare=False, **settings):
            protocol, make = FRAMEWORKS[framework]
            if framework == "drf":
                django_site.settings.ROOT_URLCONF = django_site.Rest
            app = app or make()
            return sites[protocol].serve(app if bare else errtrace.instrument(app, **settings))

        yield start
