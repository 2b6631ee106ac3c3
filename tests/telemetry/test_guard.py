import signal

import pytest

from errtrace.runtime.guard import guarded


def test_a_time_limit_that_a_signal_raises_inside_a_guarded_step_reaches_the_host():
    def time_is_up(number, frame):
        raise TimeoutError

    earlier = signal.signal(signal.SIGUSR1, time_is_up)
    try:
        with pytest.raises(TimeoutError):
            guarded(signal.raise_signal)(signal.SIGUSR1)
    finally:
        signal.signal(signal.SIGUSR1, earlier)
