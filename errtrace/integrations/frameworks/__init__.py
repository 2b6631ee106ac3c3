"""Web frameworks, and the ASGI and WSGI layers that they share."""
