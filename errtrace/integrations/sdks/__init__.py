"""Clients of remote services that are neither plain HTTP nor a database."""
