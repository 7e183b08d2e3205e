import pytest

import streamclean
from streamclean import StreamcleanWarning
from streamclean._online import LiveCleaner, watch
from streamclean_river import Cleaner
from tests.online.streams import SPEC, learn, people


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "POLL_SECONDS", 0)
    return tmp_path / "people.table"


def publish(path, seed, spec=SPEC):
    table = streamclean.fit(people(1_000, seed), spec)
    table.save(path)
    return table.id


def test_a_cleaner_that_only_transforms_follows_the_file(path):
    first = publish(path, 1)
    cleaner = Cleaner(SPEC, watch=path)
    assert cleaner.table.id == first
    second = publish(path, 2)
    cleaner.transform_one(people(1)[0])
    assert cleaner.table.id == second != first


def test_no_refit_of_its_own_replaces_the_watched_table(path):
    first = publish(path, 1)
    cleaner = learn(LiveCleaner(SPEC, watch=path, refit_every=1_000), people(3_000))
    assert cleaner.table.id == first


def test_a_file_that_is_not_there_yet_is_awaited(path):
    with pytest.warns(StreamcleanWarning, match="records pass unrepaired") as caught:
        cleaner = learn(LiveCleaner(SPEC, watch=path), people(10))
    first = publish(path, 1)
    assert (len(caught), learn(cleaner, people(1)).table.id) == (1, first)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50]), "damaged"),
        (lambda path: path.unlink(), "No such file"),
        (lambda path: publish(path, 2, SPEC.replace(given=[])), "another spec"),
    ],
)
def test_a_bad_file_is_refused_once_and_the_next_good_one_taken(path, spoil, reason):
    first, lines = publish(path, 1), []
    cleaner = LiveCleaner(SPEC, watch=path, log=lines.append)
    spoil(path)
    stats = learn(cleaner, people(10)).stats
    assert (stats.table_id, stats.failed_refits, len(lines)) == (first, 1, 1)
    assert reason in stats.problem
    second = publish(path, 3)
    cleaner.tick()
    assert (cleaner.table.id, cleaner.stats.problem) == (second, None)
