"""How the end of a commit sets the size of the next batch."""

import time

import pytest

from streamclean_kafka._clients import Interrupted, TimedOut
from streamclean_kafka._options import ClientOptions
from streamclean_kafka._pace import Pace


@pytest.mark.parametrize(
    ("fault", "seconds", "factor"),
    [
        (None, 0, 2),
        (TimedOut("no answer"), 0, 1 / 4),
        (Interrupted("a rebalance"), 0, 1),
        (Interrupted("the transaction is overdue"), 200, 1 / 2),
    ],
)
def test_the_budget_follows_a_commit_and_no_later_fault(fault, seconds, factor):
    """A commit should take at most 100 s here."""
    pace = Pace(ClientOptions({"request_timeout_ms": 600_000, "transaction_timeout_ms": 600_000}))
    first = pace.budget
    pace.sending(first, time.monotonic() - seconds)
    pace.ended(fault)
    pace.ended(TimedOut("in a poll"))
    assert pace.budget == pytest.approx(first * factor, rel=0.1)
