"""An interpreter that is slow to start, or refuses to. None of this needs Octave."""

import math

import pytest

import symbench as sb
from symbench.fingerprints.core import core_fingerprint
from symbench.harness.plugins import loading
from symbench.harness.worker import solving
from symbench.harness.worker.execute import Executor
from symbench.harness.worker.journal import Journal, Turn
from symbench.harness.worker.messages import Order, Refused, Request
from symbench.problems.base import PROBLEMS
from symbench.results.store.record import BLACK_BOX

REFUSAL = "does not start for mine.m: the interpreter exited with code 1. It said: No licence"


@pytest.fixture
def unlicensed(tmp_path):
    program, main = tmp_path / "matlab", tmp_path / "mine.m"
    program.write_text('#!/bin/sh\necho tried >> "$0.log"\necho No licence. >&2\nexit 1\n')
    program.chmod(0o700)
    main.write_text(f'function X = mine(task)\n% symbench: interpreter = "{program}"\n')
    return main


def test_check_shows_a_refusal_once(unlicensed):
    with pytest.raises(sb.InputError, match=REFUSAL):
        sb.check(unlicensed)
    assert unlicensed.with_name("matlab.log").read_text() == "tried\n"


def test_a_worker_starts_it_outside_the_timeout_and_passes_a_refusal_on(unlicensed, monkeypatch):
    journal, start, began = Journal(), solving.start_interpreter, []
    journal.begin(Turn(0, 1.0, 0.0))

    def watched_start(order):
        began.append(journal.turn().began)
        return start(order)

    monkeypatch.setattr(solving, "start_interpreter", watched_start)
    with loading.loaded([unlicensed]):
        modules = PROBLEMS["nearest"].module, loading.METHODS["mine"].module
        orders = (Order("mine", BLACK_BOX, {}, modules, False),) * 2
        request = Request(core_fingerprint(), (), "a", "nearest", {"n": 4, "k": 1}, 0, None, orders)
        reply = Executor(request.core, {"hardware": "any"}, journal).handle(request, {})
    assert isinstance(reply, Refused) and REFUSAL in reply.reason
    assert began == [math.inf]
    assert 1.0 < journal.turn().began < math.inf
    journal.close()
