import pytest

from errtrace.reports import details
from errtrace.reports.trace_report import build
from tests.support.scenes import raised, request


def traceback(depth, function):
    frames = [f'  File "/srv/shop/layers.py", line {n}, in läyer\n' for n in range(depth)]
    frames.append(f'  File "/srv/shop/orders.py", line 41, in {function}\n')
    return f"Traceback (most recent call last):\n{''.join(frames)}KeyError: 'a'\n"


def raised_at(stack, more=None):
    server = request(status=500, cls="internal", events=[raised("KeyError", "'a'", stack)], more=more)
    return dict(details.facts(build([server], "req-1")[0])).get("Raised at")


def test_a_whole_stack_trace_gives_its_innermost_frame_and_the_attribute_wins():
    assert raised_at(traceback(60, "pay")) == "shop/orders.py:41 in pay"
    assert raised_at(traceback(60, "pay"), {"errtrace.exception.raised_at": "a.py:1 in f"}) == "a.py:1 in f"


@pytest.mark.parametrize("errors", ["ignore", "replace"])
def test_a_stack_trace_that_tempo_cut_gives_no_place(errors):
    for padding in range(0, 400, 3):
        cause = traceback(34, "cause" + "x" * padding)
        stack = f"{cause}\nThe above exception was the direct cause:\n\n{traceback(9, 'pay')}"
        assert raised_at(stack.encode()[:2048].decode(errors=errors)) is None


def test_a_cut_among_the_frames_is_noticed_at_any_limit():
    assert raised_at(traceback(60, "pay")[:1000]) is None
