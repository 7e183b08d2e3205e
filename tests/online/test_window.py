import pickle
import random
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import FormatError, Histogram, Spec, _limits, fit
from streamclean._online import make_window, pane, window_from_bytes
from streamclean._online.clock import PATIENCE
from streamclean._storage import pack, unpack
from tests import datasets

SPEC = Spec(x=["a"], y=["b"])
HUNDRED_SECONDS = timedelta(seconds=100)


def rows(count, seed=0):
    rng = random.Random(seed)
    return [(f"v{rng.randrange(40)}", rng.choice("FM")) for _ in range(count)]


def holds(window, expected):
    counts = Histogram.of([{"a": a, "b": b} for a, b in expected], SPEC)
    return window.histogram().to_bytes() == counts.to_bytes()


def by_the_second(count):
    """A window of 100 seconds that has had one record each second, and those records."""
    window, stream = make_window(SPEC, HUNDRED_SECONDS), rows(count)
    for second, row in enumerate(stream):
        window.add(row, second)
    return window, stream


@settings(max_examples=60, deadline=None, derandomize=True)
@given(size=st.integers(1, 120), added=st.integers(0, 400), look_every=st.integers(7, 400))
def test_a_count_window_holds_the_latest_records(size, added, look_every):
    window, stream = make_window(SPEC, size), rows(added)
    for number, row in enumerate(stream):
        if number % look_every == 0:
            window = window_from_bytes(window.to_bytes(), SPEC)
        window.add(row)
    held = window.records
    assert min(added, 0.9 * size) <= held <= min(added, size)
    assert holds(window, stream[added - held :])


def test_a_pane_longer_than_a_batch_loses_nothing_and_keeps_few_rows():
    window, stream = make_window(SPEC, 120_000), rows(132_000)
    for number, row in enumerate(stream):
        window.add(row)
        if number % 1_000 == 0:
            assert sum(len(p.rows) for p in window._panes.values()) <= pane.BATCH
    assert holds(window, stream[-120_000:])


def test_a_time_window_holds_whole_panes_up_to_its_clock():
    window, stream = by_the_second(1_000)
    # The median of the last 31 times is 984, in the pane 980 to 990. Nine panes lie before it.
    assert holds(window, stream[890:])


def test_a_record_out_of_order_leaves_with_the_pane_of_its_own_time():
    window, stream = by_the_second(1_000)
    window.add(("straggler", "F"), 895)
    assert holds(window, [*stream[890:], ("straggler", "F")])
    for second in range(1_000, 1_010):
        window.add(("new", "M"), second)
    assert holds(window, stream[900:] + [("new", "M")] * 10)


def test_a_record_older_than_the_window_is_dropped_and_counted():
    window, stream = by_the_second(1_000)
    window.add(("late", "F"), 889)
    assert window.late == 1
    assert holds(window, stream[890:])


@pytest.mark.parametrize("wild", [1, 15])
def test_timestamps_far_in_the_future_count_as_now(wild):
    window, stream = by_the_second(1_000)
    for _ in range(wild):
        window.add(("wild", "F"), "9999-01-01")
    assert holds(window, stream[890 if wild == 1 else 900 :] + [("wild", "F")] * wild)


@pytest.mark.parametrize("first", [9e10, -9e10, "never"])
def test_a_wild_first_timestamp_does_not_set_the_clock(first):
    window = make_window(SPEC, HUNDRED_SECONDS)
    window.add(("wild", "F"), first)
    for second in range(50):
        window.add(("sane", "M"), 1e9 + second)
    assert window.late == 0
    assert window.records >= 49


def test_the_clock_comes_back_after_a_burst_of_wild_timestamps():
    window, _ = by_the_second(1_000)
    for _ in range(100):
        window.add(("wild", "F"), 9e10)
    stream = rows(3_000, seed=1)
    for second, row in enumerate(stream, 1_000):
        window.add(row, 9e10 if second % 50 == 0 else second)  # The fault goes on, now and then.
    assert window.late <= PATIENCE + 15
    # The wild one at second 3,900 counted as the clock's 3,884, and left with that pane.
    assert holds(window, stream[-110:-100] + stream[-99:])


def test_a_backlog_of_late_records_does_not_turn_the_clock_back():
    window, stream = by_the_second(1_000)
    for _ in range(500):
        window.add(("late", "F"), 5)
    assert holds(window, stream[890:])


def test_a_real_gap_empties_the_window():
    window, _ = by_the_second(1_000)
    for _ in range(50):
        window.add(("monday", "F"), 1e6)
    assert holds(window, [("monday", "F")] * 35)


def test_without_event_time_a_window_goes_by_arrival(monkeypatch):
    window, stream = make_window(SPEC, HUNDRED_SECONDS), rows(1_000)
    for second, row in enumerate(stream):
        monkeypatch.setattr("time.time", lambda second=second: float(second))
        window.add(row)
    assert holds(window, stream[890:])


def test_a_burst_of_new_values_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(_limits, "CELLS", 100_000)
    window = make_window(SPEC, HUNDRED_SECONDS)
    for number in range(40_000):
        window.add((f"id{number}", "F"), 0)
    assert len(window.histogram()) == 10_000
    assert window.uncounted == 30_000


def test_records_that_fit_no_cell_are_left_out_and_counted():
    window = make_window(SPEC.replace(columns={"a": {"edges": [1]}}), 100)
    for value in [0, 2, "text", [1], None]:
        window.add((value, "F"))
    assert (window.histogram().records, window.uncounted) == (3, 2)


def test_adopted_bins_apply_to_what_is_already_held():
    window = make_window(SPEC, 100)
    for number in range(50):
        window.add((number / 7, "F"))
    window.adopt(SPEC.replace(columns={"a": {"edges": [3]}}))
    window.add((9.5, "F"))
    assert (window.histogram().records, len(window.histogram())) == (51, 2)
    window.adopt(SPEC.replace(columns={"a": {"edges": [4]}}))
    assert (window.records, window.uncounted) == (0, 51)


@pytest.mark.parametrize("size", [100, HUNDRED_SECONDS])
def test_a_stored_or_pickled_window_goes_on_alike(size):
    window, stream = make_window(SPEC, size), list(enumerate(rows(600)))
    for second, row in stream[:333]:
        window.add(row, second)
    copies = [pickle.loads(pickle.dumps(window)), window_from_bytes(window.to_bytes(), SPEC)]
    for second, row in stream[333:380]:
        for each in [window, *copies]:
            each.add(row, second)
    assert {copy.to_bytes() for copy in copies} == {window.to_bytes()}


@pytest.mark.parametrize("size", [100, HUNDRED_SECONDS])
@pytest.mark.parametrize("junk", [None, -1, "x", [[10**6, {}]], float("nan"), float("inf")])
def test_a_window_with_a_malformed_field_is_refused(size, junk):
    window = make_window(SPEC, size)
    for second, row in enumerate(rows(300)):
        window.add(row, second)
    payload = unpack("window", window.to_bytes(), {1: dict}, "it")
    for field in payload:
        with pytest.raises(FormatError, match="damaged window"):
            window_from_bytes(pack("window", 1, {**payload, field: junk}), SPEC)


@pytest.mark.parametrize(("name", "size"), [("count", 100), ("time", HUNDRED_SECONDS)])
def test_windows_of_version_1_still_open(name, size):
    window = window_from_bytes((datasets.SAMPLES / f"v1-{name}.window").read_bytes(), SPEC)
    assert window.size == size
    assert holds(window, rows(1_000)[900 if name == "count" else 890 :])


def test_a_sampled_window_of_version_2_still_opens():
    """Record i of its 1,500 is (i + 0.5, "a") or, if i is odd, (i + 1000.5, "b")."""
    spec = Spec(["x"], ["y"])
    window = window_from_bytes((datasets.SAMPLES / "v2-sampled.window").read_bytes(), spec)
    counts = window.histogram()
    assert (window.size, counts.records) == (10_000, 1_500) and counts.sampled < 1_000
    [(changes, _), *_] = fit(counts, spec.replace(target={"y": "a"})).distribution(
        {"x": 1_751.5, "y": "b"}
    )
    assert changes["x"] == pytest.approx(751.5, abs=100)
