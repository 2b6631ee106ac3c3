"""Reviewing a course. Nothing here knows of HTTP: a failure says what it means, not which status it is."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from storage import Storage

import errtrace

LONGEST_TEXT = 2000
#: The demo runs two releases of this code. The earlier one did not compare a rating with the average.
COMPARES = os.environ.get("REVIEWS_RELEASE") != "2.2.0"


@dataclass(frozen=True)
class Receipt:
    review_id: int
    #: How far the rating is from the course's average before it.
    above_average: float


def submit_review(
    storage: Storage,
    is_acceptable: Callable[[str], bool],
    *,
    learner_id: int,
    course_id: int,
    rating: object,
    text: object,
) -> Receipt:
    errtrace.annotate(user=learner_id, course_id=course_id)
    if problems := list(_problems(rating, text)):
        raise errtrace.Invalid("invalid_review", fields=problems)

    course = storage.course(course_id, learner_id)
    if course is None:
        raise errtrace.NotFound("course_not_found")
    if not course.has_learner:
        raise errtrace.Forbidden("not_enrolled", f"the learner has no enrolment in course {course_id}")
    if not course.is_open:
        raise errtrace.Rejected("course_closed", detail="This course no longer takes reviews.")
    # A failure of moderation is not caught: errtrace finds it in the exception chain and blames it.
    if not is_acceptable(text):
        raise errtrace.Rejected("text_refused", detail="Reviews may not hold links.")

    # The bug, left in on purpose: a course's first review has no average to be compared with.
    average = course.rating_sum / course.review_count if COMPARES else rating
    return Receipt(storage.add_review(course_id, learner_id, rating, text), round(rating - average, 2))


def _problems(rating, text):
    if rating is None:
        yield errtrace.FieldError("rating", "Give a rating.", "REQUIRED")
    elif type(rating) is not int:
        yield errtrace.FieldError("rating", "Must be a whole number.", "INVALID_TYPE")
    elif not 1 <= rating <= 5:
        yield errtrace.FieldError("rating", "Must be from 1 to 5.", "OUT_OF_RANGE")
    if not isinstance(text, str):
        yield errtrace.FieldError("text", "Must be text.", "INVALID_TYPE")
    elif len(text) > LONGEST_TEXT:
        yield errtrace.FieldError("text", f"Must be at most {LONGEST_TEXT} characters.", "TOO_LONG")
