"""XML bodies: SOAP faults and results, and the errors of AWS and Salesforce."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from errtrace.model.diagnosis import Reply
from errtrace.rules.bodies.evidence import Evidence, batch, coded
from errtrace.rules.bodies.salesforce import salesforce_error
from errtrace.rules.vendors.aws import AWS
from errtrace.rules.vendors.meanings import SERVER_ERROR
from errtrace.rules.vendors.salesforce import SALESFORCE
from errtrace.rules.vendors.standards import SOAP


def read_xml(root: Element, reply: Reply) -> Evidence | None:
    if root.tag == "Envelope":
        fault = root.find("Body/Fault")
        return _results(root) if fault is None else _fault(fault)
    if reply.status >= 400:
        if code := _text(root, "Code") or _text(root, ".//Error/Code"):
            return coded([code], AWS)
        code = _text(root, ".//errorCode") or _text(root, "exceptionCode")
        return salesforce_error(code, [field.text for field in root.iter("fields")]) if code else None
    if root.tag == "DeleteResult":
        return batch(_aws(child) if child.tag == "Error" else None for child in root)
    # S3 starts a 200 before a copy has finished. With an ETag, this is an object's own content.
    if root.tag == "Error" and "etag" not in reply.headers:
        found = _aws(root)
        if found.codes and (AWS.listed(found.codes[0]) or root.find("RequestId") is not None):
            return found
    return None


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _aws(error: Element) -> Evidence:
    return replace(coded([_text(error, "Code")], AWS), otherwise=SERVER_ERROR)


def _fault(fault: Element) -> Evidence:
    paths = (".//exceptionCode", "Code/Subcode/Value", "Code/Value", "faultcode")
    names = (_text(fault, path).rpartition(":")[2] for path in paths)
    return replace(coded(names, SOAP, SALESFORCE), otherwise=SERVER_ERROR, fault=True)


def _results(envelope: Element) -> Evidence | None:
    # A deployment's status also says success=false, but it lists no errors with a status code.
    return batch(
        batch(
            salesforce_error(code, [field.text for field in error.findall("fields")])
            for error in result.findall("errors")
            if (code := _text(error, "statusCode"))
        )
        if _text(result, "success") == "false"
        else None
        for result in envelope.findall("Body/*/result")
    )
