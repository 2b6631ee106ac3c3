"""Event loops and thread pools: their timeouts, and the work that they carry."""
