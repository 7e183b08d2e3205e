import json
import math
from pathlib import Path

import pytest


def test_only_check_turns_a_verdict_into_an_exit_code(run, staff):
    assert "Violated strongly" in run("audit staff.csv --spec spec.toml").stdout
    run("audit staff.csv --spec spec.toml --check", code=1)
    run("audit staff.csv --spec spec.toml --check --tolerance 0.6")
    run("audit missing.csv --spec spec.toml --check", code=2)


def test_json(run, staff):
    found = json.loads(run("audit staff.csv --x job --y sex --json").stdout)
    assert found["cmi"] == pytest.approx(-0.75 * math.log(0.75) - 0.25 * math.log(0.25))
    assert 0 < found["noise_floor"] < 0.02 and found["p_value"] == 0.001


def test_json_has_no_infinity(run, staff):
    text = run("audit staff.csv --x job --y sex --prediction job --json").stdout
    assert json.loads(text, parse_constant=pytest.fail)["fairness"]["log_odds_ratio"] is None


@pytest.mark.parametrize("files", ["staff.csv --repaired -", "- --repaired out.csv"])
def test_a_comparison_checks_the_repaired_data(run, staff, files):
    run("repair staff.csv --table staff.table -o out.csv")
    stdin = Path("staff.csv" if files[0] == "-" else "out.csv").read_bytes()
    line = f"audit {files} --table staff.table --check --html page.html"
    assert "job: nurse -> pilot   10" in run(line, stdin=stdin).stdout
    assert "25.0% edited" in Path("page.html").read_text()
