"""Spark on a frame too long to come to the driver, with the bounds that users have."""

import pytest

from streamclean import Repairer, Spec, fit
from tests.engines import spark as sessions
from tests.engines.lakes import Lake, people
from tests.kafka.conftest import or_skip


@pytest.mark.filterwarnings("ignore:columns outside", "ignore:PySpark does not yet")
def test_a_fit_and_a_repair_are_those_of_pandas(tmp_path):
    rows, spec = people(21_000), Spec(["job", "hours"], ["sex"], ["town"])
    with or_skip(), sessions.session(tmp_path, "local[1]") as spark:
        frame = Lake(spark, tmp_path).frame(rows)
        table = fit(frame, spec)
        repairer = Repairer(table, key="id")
        repaired = repairer.repair_many(frame).toArrow().sort_by("id")
    assert table == fit(rows, spec)
    eager = Repairer(table, key="id")
    assert repaired["job"].to_pylist() == eager.repair_many(rows).job.tolist()
    assert repairer.edited == eager.edited > 0
