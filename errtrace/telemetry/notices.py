"""Warnings about the set-up, each given once, and only by a process that has a reason to.

A helper that the service starts inherits its environment, and its standard error may be parsed.
"""

from errtrace.runtime.guard import guarded, logger

#: Whether each has been given.
_messages: dict[str, bool] = {}


def note(message: str) -> None:
    """Keep a warning until `tell`."""
    _messages.setdefault(message, False)


@guarded
def tell() -> None:
    for message, told in list(_messages.items()):
        if not told:
            _messages[message] = True
            logger.warning("errtrace: %s", message)


def forget() -> None:
    _messages.clear()
