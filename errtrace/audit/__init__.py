"""Checks of recorded traffic for mistakes in error handling."""
