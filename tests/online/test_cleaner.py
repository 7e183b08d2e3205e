import gc
import pickle
import random
import threading
import time
import weakref
from datetime import timedelta

import pytest

import streamclean
from streamclean import Spec, SpecError, StreamcleanWarning, UnseenError, _limits
from streamclean._online import LiveCleaner, attempt
from tests.online.streams import SPEC, cmi, learn, people

pytestmark = pytest.mark.filterwarnings("error::streamclean.StreamcleanWarning")


def until(condition, action):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        action()
        time.sleep(0.005)


@pytest.fixture
def gate(monkeypatch):
    """Holds every fit back until it is set."""
    event = threading.Event()

    def held_fit(counts, spec):
        event.wait(30)
        return streamclean.fit(counts, spec)

    monkeypatch.setattr(attempt, "refit", held_fit)
    yield event
    event.set()


def test_a_refit_is_the_offline_fit_of_the_raw_window():
    stream = people(3_000)
    cleaner = LiveCleaner(SPEC, window=2_000, refit_every=500, seed=0)
    for record in stream:
        cleaner.learn(record)
        cleaner.repair(record)
    assert cleaner.table.id == streamclean.fit(stream[1_000:], SPEC).id
    assert cleaner.stats.refits == 5  # At 1,000 records, and then each 500.


def test_counters_match_what_came_out():
    stream = people(3_000)
    cleaner = LiveCleaner(SPEC, window=10_000, refit_every=1_000, seed=0)
    edited = 0
    for record in stream:
        edited += cleaner.repair(record) != record
        cleaner.learn(record)
    stats = cleaner.stats
    assert (stats.seen, stats.learned, stats.window_records) == (3_000, 3_000, 3_000)
    assert (stats.edited, stats.unseen, stats.table_id) == (edited, 1_000, cleaner.table.id)
    assert stats.violation_in == pytest.approx(cmi(stream[2_000:]), abs=0.003)
    assert stats.violation_out < 0.005


def test_a_cold_cleaner_passes_nothing_if_the_spec_forbids_it():
    cleaner = LiveCleaner(SPEC.replace(unseen="error"), min_records=100)
    with pytest.raises(UnseenError, match="no table yet"):
        cleaner.repair(people(1)[0])
    assert learn(cleaner, people(100)).repair(people(1)[0])["id"] == 0
    assert cleaner.stats.unseen == 1


def test_bins_are_learned_at_the_first_fit_and_stay_through_a_mild_shift():
    rng = random.Random(0)
    cleaner = LiveCleaner(Spec(x=["pay"], y=["sex"], solver="exact"), window=1_000, refit_every=500)
    learn(cleaner, [{"pay": rng.random(), "sex": rng.choice("FM")} for _ in range(500)])
    edges = cleaner.table.spec.column("pay").edges
    assert edges == pytest.approx([0.2, 0.4, 0.6, 0.8], abs=0.06)
    learn(cleaner, [{"pay": rng.random() * 1.2, "sex": rng.choice("FM")} for _ in range(1_500)])
    assert cleaner.table.spec.column("pay").edges == edges
    assert len(cleaner.window.histogram()) == 10


def test_numbers_that_were_few_at_first_get_bins_when_they_are_many():
    rng = random.Random(0)
    cleaner = LiveCleaner(Spec(x=["pay"], y=["sex"]), window=4_000, refit_every=2_000)
    learn(cleaner, [{"pay": rng.randrange(3), "sex": rng.choice("FM")} for _ in range(2_000)])
    learn(cleaner, [{"pay": rng.random() * 9, "sex": rng.choice("FM")} for _ in range(2_000)])
    assert cleaner.table.spec.column("pay").kind == "numeric"


def test_a_typo_among_numbers_does_not_hold_up_the_first_fit():
    rng = random.Random(0)
    stream = [{"pay": rng.random(), "sex": rng.choice("FM")} for _ in range(1_200)]
    stream[7]["pay"] = "ten"
    cleaner = learn(LiveCleaner(Spec(x=["pay"], y=["sex"])), stream)
    assert cleaner.table.spec.column("pay").kind == "numeric"


def test_the_first_fit_makes_up_for_records_that_could_not_be_counted():
    cleaner = LiveCleaner(SPEC, min_records=100)
    learn(cleaner, [{"status": ["a list"]}] * 30 + people(99))
    assert cleaner.table is None
    learn(cleaner, people(1))
    assert (cleaner.stats.refits, cleaner.stats.uncounted) == (1, 30)


def test_a_new_group_enters_at_the_next_refit():
    cleaner = learn(LiveCleaner(SPEC, window=4_000, refit_every=1_000, seed=0), people(1_000))
    newcomer = {"job": "a", "sex": "X", "status": "single"}
    assert cleaner.repair(newcomer) == newcomer
    learn(cleaner, [newcomer] * 100 + people(900))
    assert any(cleaner.changes(newcomer) for _ in range(50))
    assert cleaner.stats.unseen == 1


def test_past_the_limit_the_rarest_categories_stay_unseen(monkeypatch):
    monkeypatch.setattr(_limits, "LEVELS", 5)
    rare = [{"job": "a", "sex": f"typo{n}", "status": "single"} for n in range(20)]
    cleaner = learn(LiveCleaner(SPEC), rare + people(980))
    with pytest.warns(StreamcleanWarning, match='values of "sex"'):
        cleaner.changes_many(rare)
    assert (cleaner.stats.refits, cleaner.stats.unseen) == (1, 17)


def test_a_failed_refit_keeps_the_table_says_so_once_and_recovers():
    cleaner = learn(LiveCleaner(SPEC, window=4_000, refit_every=4_000), people(4_000))
    before = cleaner.table
    with pytest.warns(StreamcleanWarning, match=f'"job".*table {before.id} stays') as caught:
        learn(cleaner, [{**record, "job": f"id{record['id']}"} for record in people(8_000)])
    assert (len(caught), cleaner.table, cleaner.stats.failed_refits) == (1, before, 2)
    assert "limit" in cleaner.stats.problem
    assert '"job"' in cleaner.stats.problem
    learn(cleaner, people(4_000, seed=1))
    assert cleaner.table.id != before.id
    assert cleaner.stats.problem is None


@pytest.mark.parametrize("column", ["status", "sex", "job"])
def test_a_column_that_was_renamed_upstream_is_reported(column):
    cleaner = learn(LiveCleaner(SPEC, window=1_000, refit_every=1_000), people(1_000))
    renamed = [{k.upper() if k == column else k: v for k, v in x.items()} for x in people(3_000)]
    with pytest.warns(StreamcleanWarning, match=f'has a value for "{column}"') as caught:
        learn(cleaner, renamed)
    assert (len(caught), column in cleaner.stats.problem) == (1, True)
    assert learn(cleaner, people(1_000)).stats.problem is None


def test_a_log_and_the_counters_never_quote_a_record():
    def cost(old, new):
        raise KeyError(old["status"])

    lines = []
    cleaner = learn(LiveCleaner(SPEC.replace(cost=cost), log=lines.append), people(1_000))
    assert len(lines) == 1
    assert "records pass unrepaired" in lines[0]
    assert not any(value in f"{lines} {cleaner.stats}" for value in ("single", "married"))


def test_too_little_data_keeps_the_table():
    table = streamclean.fit(people(2_000), SPEC)
    cleaner = LiveCleaner(SPEC, table, refit_every=100, min_records=250)
    with pytest.warns(StreamcleanWarning, match="100 records, fewer than min_records = 250"):
        learn(cleaner, people(200))
    assert (cleaner.table, cleaner.stats.failed_refits) == (table, 2)
    assert learn(cleaner, people(100)).stats.refits == 1


def test_refits_by_event_time_ignore_a_wild_timestamp():
    stream = [{**record, "at": record["id"]} for record in people(1_050)]
    stream[500]["at"] = "9999-01-01"
    cleaner = LiveCleaner(SPEC, window="300s", refit_every="100s", time="at", min_records=50)
    stats = learn(cleaner, stream).stats
    assert (stats.refits, stats.late) == (1 + 10, 0)
    assert 270 <= stats.window_records <= 315


def test_a_record_without_its_time_counts_as_now_and_warns_once():
    cleaner = LiveCleaner(SPEC, window="1h", time="at")
    with pytest.warns(StreamcleanWarning, match='no readable time in "at"') as caught:
        learn(cleaner, [*people(5), {**people(1)[0], "at": 1e9}])
    assert (len(caught), cleaner.stats.untimed, cleaner.stats.window_records) == (1, 5, 6)


def test_the_timer_rings_on_an_idle_stream_only_if_there_is_something_new(monkeypatch):
    now = [1e9]
    monkeypatch.setattr("time.time", lambda: now[0])
    cleaner = learn(LiveCleaner(SPEC, refit_every=timedelta(minutes=1)), people(1_100))
    refits = []
    for _ in range(5):
        now[0] += 40
        cleaner.tick()
        refits.append(cleaner.stats.refits)
    assert refits == [1, 2, 2, 2, 2]


def test_records_flow_during_a_background_fit_and_its_table_waits_for_tick(gate):
    stream = people(2_000)
    cleaner = learn(LiveCleaner(SPEC, refit_every=None, background=True), stream)
    assert cleaner.repair(stream[0]) == stream[0]
    gate.set()
    cleaner._refitter.job.join(30)
    assert (cleaner.repair(stream[0]), cleaner.table) == (stream[0], None)
    cleaner.tick()
    assert cleaner.table.id == streamclean.fit(stream[:1_000], SPEC).id


def test_refits_that_fall_due_during_a_fit_become_one(gate):
    stream = people(5_000)
    cleaner = learn(LiveCleaner(SPEC, refit_every=1_000, background=True), stream)
    gate.set()
    until(lambda: cleaner.stats.refits == 2, cleaner.tick)
    assert cleaner.table.id == streamclean.fit(stream, SPEC).id
    assert not cleaner._refitter.busy


def test_background_fits_rest_in_between(gate, monkeypatch):
    monkeypatch.setattr(attempt, "REST_FACTOR", 1e12)
    monkeypatch.setattr(attempt, "LONGEST_REST_SECONDS", 3_600)
    gate.set()
    cleaner = learn(LiveCleaner(SPEC, refit_every=1_000, background=True), people(1_000))
    until(lambda: cleaner.table is not None, cleaner.tick)
    assert learn(cleaner, people(3_000))._refitter.job is None
    monotonic = time.monotonic
    monkeypatch.setattr("time.monotonic", lambda: monotonic() + 3_600)
    until(lambda: cleaner.stats.refits == 2, cleaner.tick)


def test_a_copy_made_during_a_background_fit_starts_it_again(gate):
    cleaner = learn(LiveCleaner(SPEC, background=True), people(1_000))
    copy = pickle.loads(pickle.dumps(cleaner))
    gate.set()
    until(lambda: copy.table is not None, copy.tick)
    assert copy.table.id == streamclean.fit(people(1_000), SPEC).id


def test_a_fit_that_began_before_a_swap_does_not_undo_it(gate):
    cleaner = learn(LiveCleaner(SPEC, background=True), people(1_000))
    job, table = cleaner._refitter.job, streamclean.fit(people(500, seed=5), SPEC)
    cleaner.swap(table)
    gate.set()
    job.join(30)
    cleaner.tick()
    assert cleaner.table is table


def test_a_table_for_another_spec_is_refused():
    cleaner = learn(LiveCleaner(SPEC), people(1_000))
    before = cleaner.table
    with pytest.raises(SpecError, match="strength"):
        cleaner.swap(streamclean.fit(people(500), SPEC.replace(strength=0.5)))
    assert cleaner.table is before
    with pytest.raises(SpecError, match="its given is"):
        LiveCleaner(SPEC.replace(given=[]), before)


def test_a_learned_metric_stays_and_its_label_is_no_longer_counted():
    stream = [{**record, "pay": record["id"] % 7} for record in people(600)]
    spec = SPEC.replace(cost="mlkr", label="pay")
    cleaner = learn(LiveCleaner(spec, window=400, refit_every=300, min_records=100), stream[:100])
    metric = cleaner.table.spec.metric
    learn(cleaner, stream[100:])
    assert (cleaner.stats.refits, cleaner.table.spec.metric) == (3, metric)
    assert len(cleaner.window.histogram()) == 12
    assert cleaner.stats.violation_in > 0.03


def test_a_record_without_its_key_is_repaired_counted_and_warned_of_once():
    cleaner = learn(LiveCleaner(SPEC, key="ticket"), people(1_000))
    stream = people(5_000, seed=1)
    with pytest.warns(StreamcleanWarning, match='lacks its key "ticket"') as caught:
        repaired = [cleaner.repair(record) for record in stream]
    assert (len(caught), cleaner.stats.unkeyed > 0) == (1, True)
    assert cmi(repaired) < 0.1 * cmi(stream)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": 0}, "window must be"),
        ({"window": 1.5}, "window must be"),
        ({"window": "soon"}, "window: "),
        ({"refit_every": timedelta(0)}, "refit_every must be"),
        ({"refit_every": True}, "refit_every must be"),
        ({"window": 10, "min_records": 11}, "no table would ever"),
        ({"seed": "one"}, "seed must be"),
        ({"key": "sex"}, "identifies the record"),
        ({"watch": True}, "watch must be"),
        ({"time": 3}, "time must be"),
        ({"table": "my.table"}, "streamclean.load"),
        ({"watch": "my.table", "refit_on_drift": True}, "cannot be combined"),
    ],
)
def test_a_wrong_argument_is_refused_at_once(arguments, message):
    with pytest.raises(SpecError, match=message):
        LiveCleaner(SPEC, **arguments)


def test_bins_are_learned_anew_once_the_numbers_outgrow_them():
    chance = random.Random(0)
    cleaner = LiveCleaner(
        Spec(["pay"], ["sex"], solver="exact"), window=3_000, refit_every=1_000, seed=0
    )
    for scale in (1, 5, 25):
        pays = {"F": [], "M": []}
        for _ in range(12_000):
            sex = chance.choice("FM")
            record = {"sex": sex, "pay": chance.lognormvariate(0.4 * (sex == "M"), 0.4) * scale}
            cleaner.learn(record)
            pays[sex].append(cleaner.repair(record)["pay"])
        assert sum(pays["M"][-2_000:]) / sum(pays["F"][-2_000:]) == pytest.approx(1, abs=0.06)
    assert cleaner.stats.failed_refits == 0


def test_a_replaced_table_is_freed_without_the_collector(adult_train, adult_spec):
    """A full collection is rare on a stream, and hundreds of tables would wait for it."""
    cleaner, served = LiveCleaner(adult_spec, refit_every=1_000), weakref.WeakValueDictionary()
    gc.disable()
    try:
        for record in adult_train[:8_000].to_dict("records"):
            cleaner.learn(record)
            cleaner.repair(record)
            if cleaner.table is not None:
                served[cleaner.table.id] = cleaner.table
    finally:
        gc.enable()
    assert cleaner.stats.refits == 8
    assert len(served) == 2  # The monitor's last block was served by the one before.
