"""From bytes to a document, whatever the content type claims, in bounded time and memory."""

import codecs
import json
import re
import zlib
from itertools import accumulate
from urllib.parse import parse_qsl
from xml.etree import ElementTree

MAX_BODY = 64 * 1024
MAX_DEPTH = 64

GZIP = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# With no mark, the zero bytes around the opening ASCII characters tell the width and the order.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w-]{1,20})""", re.I)
# Any ASCII-compatible reading finds the codes, except in these, where a character can end in "\".
_DOUBLE_BYTE = {
    **dict.fromkeys(("shift_jis", "shift-jis", "sjis", "windows-31j", "cp932"), "cp932"),
    **dict.fromkeys(("gbk", "gb2312", "gb18030"), "gb18030"),
    "big5": "cp950",
}
_NOT_NESTING = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++', re.S)
_FORM = re.compile(r"(?:\w++=[^&\s]*+&)++\w++=.*+")
_STEP = {"[": 1, "{": 1, "]": -1, "}": -1}
_JSON = json.JSONDecoder(strict=False)


def inflate(body: bytes) -> bytes:
    """What gzip bytes hold, up to one byte more than MAX_BODY. Other bytes are returned as they are."""
    if not body.startswith(GZIP):
        return body
    try:
        return zlib.decompressobj(wbits=31).decompress(body, MAX_BODY + 1)
    except zlib.error:
        return b""


def to_text(body: bytes, content_type: str = "") -> str:
    encoding = next((name for mark, name in _MARKS if body.startswith(mark)), None)
    encoding = encoding or _ZEROS.get(tuple(byte == 0 for byte in body[:4]))
    if encoding is None:
        try:
            return body.decode().strip()
        except UnicodeDecodeError:
            declared = _CHARSET.search(content_type)
            encoding = _DOUBLE_BYTE.get(declared[1].lower() if declared else "", "latin-1")
    return body.decode(encoding, "replace").lstrip("\ufeff").strip()


def parse(body: bytes, content_type: str = "") -> object:
    """JSON's dict or list, an XML element with no namespaces, or plain text. None when unreadable."""
    if len(body) > MAX_BODY or len(body := inflate(body)) > MAX_BODY:
        return None
    text = to_text(body, content_type)
    if text.startswith(("{", "[")):
        return _parse_json(text)
    if text.startswith("<"):
        return _parse_xml(text)
    # As some token and payment APIs answer.
    if (text.startswith("error=") and "\n" not in text) or _FORM.fullmatch(text[:2048]):
        return dict(parse_qsl(text[:2048]))
    return text


def _parse_json(text: str) -> object:
    # The parser recurses in C, and a host that raised the recursion limit would lose its process.
    if text.count("[") + text.count("{") > MAX_DEPTH:
        brackets = _NOT_NESTING.sub("", text)
        if max(accumulate(map(_STEP.__getitem__, brackets))) > MAX_DEPTH:
            return None
    try:
        return _JSON.decode(text)
    except (ValueError, RecursionError):
        return None


def _parse_xml(text: str) -> ElementTree.Element | None:
    # Entities are declared only in a DOCTYPE. Zero bytes would let expat read one as UTF-16.
    if "<!DOCTYPE" in text or "\0" in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError):
        return None
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        if not (level := [child for element in level for child in element]):
            return root
    return None
