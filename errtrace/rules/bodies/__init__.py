"""Error bodies, recognised by their shape and never by the host, since calls go through proxies."""

import re
from xml.etree.ElementTree import Element

from errtrace.model.diagnosis import Reply
from errtrace.rules.bodies import aws, flat, generic, salesforce
from errtrace.rules.bodies.decode import GZIP, MAX_BODY, inflate
from errtrace.rules.bodies.evidence import Evidence
from errtrace.rules.bodies.flags import read_flagged
from errtrace.rules.bodies.graphql import read_graphql_batch, read_graphql_reply
from errtrace.rules.bodies.markup import read_xml
from errtrace.rules.bodies.nested import read_batch, read_nested

# Every failure that can hide in a success has a member or an element named after errors, with
# something in it. `"error": null`, `"errors": []` and the word in running text do not match.
_ERROR_NAME = re.compile(rb'rror(?:(?:s|Code)?"\s*+:\s*+(?:true|"|\{\s*+"|\[\s*+\{)|s?(?:>| xmlns| xsi:)|=)')
_AWS_LEFTOVERS = re.compile(rb'"(?:UnprocessedItems"\s*:\s*\{\s*"|SenderFault")')
#: With nowhere to go, these are Salesforce's ambiguous external ID and S3's wrong region.
_DEAD_ENDS = (300, 301)

#: A failure in a format of the vendor's own is short, so longer successes are spared the search for one.
MAX_FLAGGED = 8 * 1024
_MAX_SEARCHED = 4 * 1024
_EDGE = 320
_LOWER = bytes(range(256)).lower()
#: How most successes begin, and no envelope of a failure does: with an ID, or a list of records.
_RECORDS = re.compile(
    rb'\s*+(?:\[\s*+)?\{\s*+"(?:id"\s*+:\s*+["0-9]|(?:data|items|results)"\s*+:\s*+\[\s*+\{)'
)
# These three see text in lower case with no quotes or white space, where JSON and XML look much alike.
_ERROR_MEMBER = re.compile(rb"err[a-z_=0-9-]{0,40}+[:>](?!null|false|0[,}<]|[,}]|\[\]|\{\}|</)")
_AFTER_STATUS = rb"(?:(?<=code.|rrno.|onse.)|(?<=status.|result.)|(?<=ret.|cod.)|(?<=rc.))"
_ODD_NUMBER = rb"(?!20[0-7]0*\b)-?0*[1-9][0-9]{0,7}\b(?!\.)"
_FLAG = re.compile(
    rb"[:>=](?:(?:err|fail|fatal|exception|refused|declined|rejected|invalid(?:_|a[pcu]|cred)|ko\b|no?t?ok\b|code</name)"
    rb"|<(?:fault|(?:service)?exception|!\[cdata\[(?:err|fail))"
    rb"|true(?<=exception.true)|(?=[f0n])(?:(?<=cess.|eded.|ceed.|succ.|sful.)|(?<=ok.))(?:false|0|no?\b)"
    rb"|(?<=[estcod].)%b(?:false|%b|[a-z_]{0,30}?(?:denied|limit|invalid|not_|auth|exceed|expired)))"
    % (_AFTER_STATUS, _ODD_NUMBER)
)
_BAD_STARTS = (b"err", b"<err", b"invalid", b"{fault:")
_PRIVATE_NUMBER = re.compile(rb"[:>=](?=[-0-9])(?:%b|(?<=error.))%b" % (_AFTER_STATUS, _ODD_NUMBER))


def _edges(body: bytes) -> bytes:
    """The start and the end of a short body, where an envelope has its own members."""
    if len(body) > 2 * _EDGE:
        body = body[:_EDGE] + body[-_EDGE:]
    return body.translate(_LOWER, b" \t\r\n\"'\0")


def mentions_number(body: bytes) -> bool:
    """Whether a success is worth parsing for a vendor's private status number."""
    if len(body) > _MAX_SEARCHED or _RECORDS.match(body):
        return False
    return _PRIVATE_NUMBER.search(_edges(body)) is not None


def mentions_failure(body: bytes, *, from_aws: bool = False) -> bool:
    """A look at the bytes that spares an ordinary success from being parsed."""
    if len(body) > MAX_BODY:
        return False
    if body.startswith(GZIP):
        body = inflate(body)
    if 0 in body[:4]:  # UTF-16 or UTF-32
        body = body.replace(b"\0", b"")
    if _ERROR_NAME.search(body) or (from_aws and _AWS_LEFTOVERS.search(body)):
        return True
    if len(body) <= _MAX_SEARCHED and not _RECORDS.match(body):
        text = _edges(body)
        if _FLAG.search(text) or _ERROR_MEMBER.search(text) or text.startswith(_BAD_STARTS):
            return True
    return b"Envelope" in body[:512] and b"Fault" in body


def may_hide_failure(reply: Reply) -> bool:
    """Whether a reply whose status is no failure is worth parsing."""
    headers = reply.headers
    if reply.status in _DEAD_ENDS:
        return "location" not in headers
    if not mentions_failure(reply.body, from_aws="x-amzn-requestid" in headers):
        return False
    return 200 <= reply.status < 300 and not is_download(reply)


def is_download(reply: Reply) -> bool:
    """A download is a success whatever the file holds."""
    headers = reply.headers
    is_file = "last-modified" in headers or headers.get("content-disposition", "").startswith("attachment")
    return is_file and reply.method == "GET"


def read_document(document: object, reply: Reply) -> Evidence | None:
    """What a parsed body says went wrong. With a success status, only an unmistakable shape counts."""
    found = _read_known_format(document, reply)
    if found is None and 200 <= reply.status < 300 and len(reply.body) <= MAX_FLAGGED:
        return read_flagged(document, reply)
    return found


def _read_known_format(document: object, reply: Reply) -> Evidence | None:
    failed = reply.status >= 400
    if failed and (found := aws.read_aws(document, reply.headers)):
        return found
    if isinstance(document, Element):
        return read_xml(document, reply)
    if isinstance(document, str):
        return flat.read_bare_code(document) if failed else None
    if isinstance(document, list):
        found = salesforce.read_array(document, reply) or flat.read_json_rpc(document)
        # Google's streaming endpoints wrap their one error in an array.
        if found is None and failed and document and isinstance(document[0], dict):
            return read_document(document[0], reply)
        return found or read_graphql_batch(document)
    if not isinstance(document, dict):
        return None
    found = (
        flat.read_json_rpc(document)
        or flat.read_slack(document, reply)
        or salesforce.read_object(document, reply)
        or read_nested(document, failed)
        or flat.read_oauth(document, failed)
        or read_graphql_reply(document, failed)
    )
    if found:
        return found
    if failed:
        return (
            flat.read_kubernetes(document)
            or flat.read_github(document, reply.status)
            or generic.read_generic(document)
        )
    return read_batch(document) or aws.read_aws_batch(document) or generic.read_disguised(document)
