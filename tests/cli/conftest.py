import pytest
from typer.testing import CliRunner

from streamclean._cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0, stdin=None):
        arguments = [*line.split(), *map(str, more)]
        result = CliRunner().invoke(app, arguments, input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def staff(run, tmp_path):
    """staff.csv, spec.toml and staff.table, whose repair makes each nurse a pilot."""
    rows = [f"{i:03},pilot,M,{20 + i},1.10" for i in range(30)]
    rows += [f"{i:03},nurse,F,{i},NA" for i in range(30, 40)]
    text = "id,job,sex,age,note\n" + "\n".join(rows) + "\n"
    (tmp_path / "staff.csv").write_text(text)
    (tmp_path / "spec.toml").write_text(
        'x = ["job"]\ny = ["sex"]\ngiven = ["age"]\nsmoothing = 0\ncolumns.age.edges = [100]\n'
    )
    run("fit staff.csv --spec spec.toml -o staff.table")
    return text
