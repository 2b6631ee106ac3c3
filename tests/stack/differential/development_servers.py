"""Serves the WSGI sites with `wsgiref` or `werkzeug`, on a port: the two arguments."""

import sys
from wsgiref import simple_server

from werkzeug import serving

from tests.stack.differential.hosts import wsgi

module = {"wsgiref": simple_server, "werkzeug": serving}[sys.argv[1]]
module.make_server("127.0.0.1", int(sys.argv[2]), wsgi).serve_forever()
