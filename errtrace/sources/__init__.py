"""Reading recorded traces back: the sources, and the report on one request."""
