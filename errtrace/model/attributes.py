"""Span attribute and metric names. Stored traces, dashboards and alerts depend on every one."""

# On every SERVER span, every failed callout inside a request, and a background failure's span.
REQUEST_ID = "errtrace.request_id"

# On every failure, inbound or outbound.
FAILURE_CLASS = "errtrace.failure.class"
FAILURE_CODE = "errtrace.failure.code"
FAILURE_CAUSE = "errtrace.failure.cause"
#: A list of "path: CODE".
FAILURE_FIELDS = "errtrace.failure.fields"
#: Redacted text meant for the operator, such as the detail of a 5xx HTTPException.
FAILURE_DETAIL = "errtrace.failure.detail"
#: A list of redacted "module.Type: message", from the exception that surfaced down to its root.
EXCEPTION_CHAIN = "errtrace.exception.chain"
#: "file.py:41 in function", for the application's own innermost frame.
RAISED_AT = "errtrace.exception.raised_at"
#: A short hash that is the same for every occurrence of one fault.
FAILURE_GROUP = "errtrace.failure.group"
OUTCOME = "errtrace.outcome"
#: True on the INTERNAL span of work that failed after its request had been answered.
BACKGROUND = "errtrace.background"

RETRY_VERDICT = "errtrace.retry.verdict"
RETRY_REASON = "errtrace.retry.reason"
RETRY_AFTER_MS = "errtrace.retry.after_ms"
RETRY_COUNT = "errtrace.retry.count"
# On a repeated attempt alone: what the attempt before it was told, and how long it waited.
RETRY_PREVIOUS_SPAN_ID = "errtrace.retry.previous.span_id"
RETRY_PREVIOUS_VERDICT = "errtrace.retry.previous.verdict"
RETRY_PREVIOUS_AFTER_MS = "errtrace.retry.previous.after_ms"
RETRY_WAITED_MS = "errtrace.retry.waited_ms"
#: The library that made this attempt by itself, such as "botocore". Absent for the application's own retry.
RETRY_BY = "errtrace.retry.by"

DEPENDENCY_NAME = "errtrace.dependency.name"
DEPENDENCY_REQUEST_ID = "errtrace.dependency.request_id"
DEPENDENCY_SUSPECT = "errtrace.dependency.suspect"
# On a SERVER span: the span, in hex, and the HTTP status of the call that is blamed.
DEPENDENCY_SPAN_ID = "errtrace.dependency.span_id"
DEPENDENCY_STATUS = "errtrace.dependency.status"

TIMEOUT_BUDGET_MS = "errtrace.timeout.budget_ms"
TIMEOUT_SOURCE = "errtrace.timeout.source"
TIMEOUT_PHASE = "errtrace.timeout.phase"
TIMEOUT_ELAPSED_MS = "errtrace.timeout.elapsed_ms"
#: On failures, and on every callout of a request that has a deadline.
DEADLINE_BUDGET_MS = "errtrace.deadline.budget_ms"
DEADLINE_REMAINING_MS = "errtrace.deadline.remaining_ms"

# On a failed or overdue request or job: its writes, in order, as "dependency: what".
EFFECTS_APPLIED = "errtrace.effects.applied"
EFFECTS_UNKNOWN = "errtrace.effects.unknown"
EFFECTS_ROLLED_BACK = "errtrace.effects.rolled_back"

# On an INTERNAL span that stands for calls of one kind which got no span of their own.
OMITTED_COUNT = "errtrace.omitted.count"
OMITTED_FAILED = "errtrace.omitted.failed"
OMITTED_ELAPSED_MS = "errtrace.omitted.elapsed_ms"

# On the INTERNAL span that reports a request which has not begun its response. That span also has the
# request ID, the route, the effects, and the dependency and budget of the call that has waited longest.
#: True. Also the name of the counter.
OVERDUE = "errtrace.overdue"
OVERDUE_AFTER_MS = "errtrace.overdue.after_ms"
#: A list with a line for each call in flight.
OVERDUE_CALLS = "errtrace.overdue.calls"
#: Where the request waits: its stack, and "file.py:41 in function" for the application's innermost frame.
OVERDUE_STACK = "errtrace.overdue.stack"
OVERDUE_AT = "errtrace.overdue.at"
#: "file.py:41 in function" for the code that blocks the request's event loop.
OVERDUE_BLOCKED_BY = "errtrace.overdue.blocked_by"

# On a job's CONSUMER span, and labels of JOBS.
JOB_NAME = "errtrace.job.name"
#: True when no further attempt will be made.
JOB_FINAL = "errtrace.job.final"

#: The path of the GraphQL field that failed, such as "order.items.0.price".
GRAPHQL_PATH = "errtrace.graphql.path"
#: On a call that counts as a success: "field=value" from a body that looks like a failure's.
SUSPECTED_FAILURE = "errtrace.suspected_failure"

#: The name of the span events that hold a failed request's own log records, and their attributes.
LOG_EVENT = "log"
LOG_LEVEL = "log.level"
LOG_LOGGER = "log.logger"
LOG_MESSAGE = "log.message"

# What the client saw, on the SERVER span of a failed request.
#: "errtrace" or "application".
RESPONSE_AUTHOR = "errtrace.response.author"
#: Only a body that errtrace wrote: an application's may quote what the client submitted.
RESPONSE_BODY = "errtrace.response.body"
#: problem, envelope, salesforce, json, html, xml, text, empty or other.
RESPONSE_FORMAT = "errtrace.response.format"
#: A list of "name: value" for content-type, allow, retry-after and www-authenticate (its scheme).
RESPONSE_HEADERS = "errtrace.response.headers"
#: True when the application's own error body holds a stack trace.
RESPONSE_STACK_TRACE = "errtrace.response.stack_trace"

# From annotate().
ANNOTATION_PREFIX = "errtrace.annotation."
USER_HASH = "user.hash"

REQUESTS = "errtrace.requests"
FAILURES = "errtrace.failures"
ROUTE_REQUESTS = "errtrace.route_requests"
JOBS = "errtrace.jobs"
CALLOUTS = "errtrace.callouts"
BUDGET_USED = "errtrace.callout.budget_used"
BUDGET_USED_BUCKETS = (0.1, 0.25, 0.5, 0.7, 0.8, 0.9, 1.0)
BACKGROUND_FAILURES = "errtrace.background_failures"
#: Spans that errtrace could not deliver, by DROP_REASON.
DROPPED_SPANS = "errtrace.dropped_spans"
DROP_REASON = "errtrace.drop.reason"
#: Errors inside errtrace itself, by FAULT_STEP.
FAULTS = "errtrace.faults"
FAULT_STEP = "errtrace.fault.step"

#: The class label of a success.
NONE = "none"
#: The label of whatever is past a cardinality limit.
OTHER = "other"
