"""Recorded spans as facts about one request, and those as a sentence, terminal text and JSON."""
