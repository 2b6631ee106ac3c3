"""XML as the dicts, lists and text that JSON would have been, so that one set of rules reads both."""

import re
from xml.etree.ElementTree import Element

from errtrace.rules.bodies.values import MAX_ENTRIES, Object, dig

#: Where the text of an element with attributes goes.
TEXT = "text"
#: An error that is meant to be XML, but is not well formed or has a DOCTYPE.
_ERROR_ROOT = re.compile(rb"(?:\s*+<[?!][^<>]{0,200}+>?|\]>){0,12}+\s*+<error[ >]([^<]{1,300})", re.I)
_TYPES = {("type", name) for name in ("array", "integer", "boolean", "datetime", "symbol")}


def outline(document: object, body: bytes = b"") -> object:
    """An element as `{tag: content}`, less a SOAP or XML-RPC envelope. Anything else as it is.

    `body` is looked at only when it could not be parsed.
    """
    if document is None and (sloppy := _ERROR_ROOT.match(body)):
        return {"error": sloppy[1].decode("latin-1")}
    if not isinstance(document, Element):
        return document
    if document.tag == "Envelope" and (content := document.find("Body")) is not None:
        return {child.tag: _content(child) for child in content[:MAX_ENTRIES]}
    if document.tag == "methodResponse":
        if (fault := document.find("fault/value")) is not None:
            return {"error": _rpc_value(fault)}
        if (value := document.find("params/param/value")) is not None:
            return {"response": _rpc_value(value)}
    return {document.tag: _content(document)}


def value_at(document: object, path: str) -> object:
    """The value at a dotted path. In XML, the path may leave the root element out."""
    steps = [int(step) if step.isdecimal() else step for step in path.split(".")]
    tree = outline(document)
    value = dig(tree, *steps)
    if isinstance(document, Element) and isinstance(tree, dict):
        if value is None:
            value = dig(next(iter(tree.values()), None), *steps)
        if isinstance(value, dict):
            value = value.get(TEXT)
    return value


def _content(element: Element) -> object:
    text = (element.text or "").strip()
    # Schema types and locations say nothing about the call.
    members: Object = {
        name: value
        for name, value in element.attrib.items()
        if not name.startswith("{") and name != "nil" and (name, value) not in _TYPES
    }
    if len(element) == 1 and element[0].tag.lower() == "error":
        # Such an ID only says which part of the request this answers.
        members = {name: value for name, value in members.items() if name.lower() != "id"}
    children: dict[str, list[object]] = {}
    for child in element[:MAX_ENTRIES]:
        children.setdefault(child.tag, []).append(_content(child))
    members |= {tag: values[0] if len(values) == 1 else values for tag, values in children.items()}
    if not members:
        return text
    return {**members, TEXT: text} if text else members


def _rpc_value(value: Element) -> object:
    if (struct := value.find("struct")) is not None:
        return {
            member.findtext("name", ""): _rpc_value(inner)
            for member in struct[:MAX_ENTRIES]
            if (inner := member.find("value")) is not None
        }
    if (array := value.find("array/data")) is not None:
        return [_rpc_value(item) for item in array[:MAX_ENTRIES]]
    return "".join(value.itertext()).strip()
