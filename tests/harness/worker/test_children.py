"""Which of a worker's children are kept. The children here are stand-ins."""

import pytest

from symbench.harness.worker import process as module
from symbench.harness.worker.messages import Limits
from symbench.harness.worker.process import Children

WORKER_MEMORY = 1000


class StandIn:
    def __init__(self, limits, idle_bytes):
        self.threads, self.state = limits.threads, "alive"

    def suits(self, limits):
        return limits.threads == self.threads

    def resident_bytes(self):
        return 100

    def kill(self):
        self.state = "killed"

    def close(self):
        self.state = "closed"


@pytest.fixture
def children(monkeypatch):
    monkeypatch.setattr(module, "Child", StandIn)
    return Children()


def take(children, session, threads=1, needed=0):
    return children.take(Limits(session, threads, None, None, needed), WORKER_MEMORY)


def use(children, session, **limits):
    child = take(children, session, **limits)
    children.put_back(session)
    return child


def test_each_client_keeps_its_child_until_it_needs_other_threads(children):
    first, second = use(children, "a"), use(children, "b")
    assert [use(children, "a"), use(children, "b")] == [first, second]
    assert use(children, "a", threads=2) is not first
    assert (first.state, second.state) == ("closed", "alive")


def test_the_longest_idle_make_room(children):
    kept = [use(children, session) for session in "abcd"]
    assert [child.state for child in kept] == ["closed", "alive", "alive", "alive"]
    use(children, "d", needed=950)
    assert [child.state for child in kept] == ["closed", "closed", "closed", "alive"]


def test_a_client_releases_only_its_child(children):
    idle, busy = use(children, "a"), take(children, "b")
    children.release("a")
    assert (idle.state, busy.state) == ("closed", "alive")
    children.release("b")
    assert busy.state == "killed"


def test_a_child_with_a_task_is_never_idle(children, monkeypatch):
    monkeypatch.setattr(module, "IDLE_SECONDS", -1)
    idle, _, busy = use(children, "a"), use(children, "b"), take(children, "b")
    children.close_idle()
    assert (idle.state, busy.state) == ("closed", "alive")
