"""Requests that have begun no response in time, reported while they still run."""
