"""What a vendor's code can mean. Each is the finding for a first attempt at a repeatable request."""

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import FailureClass as C
from errtrace.model.kinds import Outcome, Verdict
from errtrace.rules.status import CLASS_ADVICE, STATUS_ADVICE, class_finding

INVALID = class_finding(C.VALIDATION)
REAUTHENTICATE = class_finding(C.AUTHENTICATION)
#: The sign-in itself was refused, so there is no fresh token to fetch.
SIGN_IN_REFUSED = Finding(C.AUTHENTICATION, Verdict.NEVER, "sign_in_refused")
SIGN_IN_PENDING = Finding(C.AUTHENTICATION, Verdict.AFTER_DELAY, "sign_in_pending")
FORBIDDEN = class_finding(C.AUTHORIZATION)
MISSING = class_finding(C.NOT_FOUND)
CONFLICT = class_finding(C.CONFLICT)
#: Another writer was in the way, and the same request works once it has finished.
CONTENDED = Finding(C.CONFLICT, *STATUS_ADVICE[423])
BUSINESS_RULE = class_finding(C.DOMAIN)
#: A reply with a success status says that the call failed, and nothing tells why.
FLAGGED = Finding(C.DOMAIN, Verdict.NEVER, "failure_flag")
#: An allowance that refills with nobody acting, even if that takes a day.
THROTTLED = class_finding(C.RATE_LIMITED)
#: An allowance that lasts until somebody pays, deletes something or raises a limit.
QUOTA_SPENT = Finding(C.RATE_LIMITED, Verdict.NEVER, "quota_spent")
CANCELLED = class_finding(C.CANCELLED)

#: Turned away before any work was done, as by a 503.
UNAVAILABLE = Finding(C.DEPENDENCY, *STATUS_ADVICE[503])
#: Given up half-way, as by a 504.
INTERRUPTED = class_finding(C.DEPENDENCY)
SERVER_ERROR = Finding(C.DEPENDENCY, *CLASS_ADVICE[C.INTERNAL])
UNSUPPORTED = Finding(C.DEPENDENCY, *STATUS_ADVICE[501])
#: The other side is broken in a way that only its operator can mend.
BROKEN = Finding(C.DEPENDENCY, Verdict.NEVER, "needs_repair")
DATA_LOST = Finding(C.DEPENDENCY, Verdict.NEVER, "needs_repair", Outcome.UNKNOWN)
#: One step of a batch, undone or skipped because another failed.
CASUALTY = Finding(C.CONFLICT, Verdict.NEVER, "rolled_back")
