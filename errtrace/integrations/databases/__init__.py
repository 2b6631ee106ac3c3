"""Database drivers and cache clients."""
