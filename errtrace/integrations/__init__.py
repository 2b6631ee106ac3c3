"""Everything that knows a library. `errtrace.startup.integrations` lists them."""
