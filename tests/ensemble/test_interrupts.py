import signal
from concurrent.futures import Future

import pytest

from stochpop.ensemble.pool import Pool


@pytest.fixture
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.default_int_handler
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("moment", ["submit", "result"])
def test_ctrl_c_is_not_raised_inside_an_executor(moment, default_handler):
    """There it could leave a lock held, and the command would never end."""
    finished, cancelled = [], []

    def work(name):
        if name == moment:
            signal.raise_signal(signal.SIGINT)
        finished.append(name)

    class Pending(Future):
        def result(self, timeout=None):
            work("result")
            raise TimeoutError

    class Executor:
        def submit(self, task):
            work("submit")
            return Pending()

    class Task:
        def cancel(self):
            cancelled.append(self)

    with pytest.raises(KeyboardInterrupt):
        next(Pool(Executor(), 1, is_local=True).in_order([task := Task()]))
    assert finished[-1] == moment
    assert cancelled == [task]
    assert signal.getsignal(signal.SIGINT) is default_handler
