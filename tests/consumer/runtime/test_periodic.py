"""A step that leaves its work to a thread."""

import threading
from concurrent.futures import Future

import pytest

from consumer.runtime.errors import Retry, Stop
from consumer.runtime.periodic import PeriodicTask


@pytest.fixture
def started():
    return []


@pytest.fixture
def task(started):
    def start():
        started.append(Future())
        return started[-1]

    task = PeriodicTask("Saving", start, 3600)
    task.make_due()
    task.run_if_due()
    return task


def test_no_step_starts_while_one_is_under_way(task, started):
    task.make_due()
    task.run_if_due()
    assert len(started) == 1


def test_a_failure_stands_until_a_later_step_has_ended_well(task, started):
    started[0].set_exception(Retry("No room."))
    task.run_if_due(may_start=False)
    assert task.error == "Saving is failing. No room."
    task.make_due()
    task.run_if_due()
    assert (len(started), task.error) == (2, "Saving is failing. No room.")
    started[1].set_result(None)
    task.run_if_due()
    task.run_if_due()
    assert (len(started), task.error) == (2, "")


def test_any_other_error_of_the_thread_reaches_the_loop(task, started):
    started[0].set_exception(Stop("Refused."))
    with pytest.raises(Stop):
        task.run_if_due()


def test_a_step_that_was_waited_out_is_taken_again(task, started):
    threading.Timer(0.05, started[0].set_exception, [Retry("Gone.")]).start()
    task.wait()
    assert started[0].done()
    task.run_if_due()
    assert len(started) == 2
