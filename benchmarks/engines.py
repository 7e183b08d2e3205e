"""Counting and repairing a lake of Parquet in Spark, DuckDB and Polars, beside their own work.

``python -m benchmarks.engines ROWS [ENGINE ...]`` prints the results at another size.
"""

import collections
import contextlib
import itertools
import json
import os
import shutil
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import streamclean
from benchmarks import page
from benchmarks.timing import _with_peak, in_new_process, timed
from tests import datasets

ROWS = 50_000_000
FILES = 50
CAP_MB = 768
SIZES = {"tenth": FILES // 10, "all": FILES, "fourfold": 4 * FILES, "few": 2}
"""How many files each round reads. Past the last, it begins again."""
TURNS = {"Spark": 1, "DuckDB": 2, "Polars": 3}
PAIRS = 5
"""Of a count and a GROUP BY. Jobs so short must take turns, or they measure the machine."""


class Polars:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        os.environ["POLARS_OOC_MEMORY_BUDGET_MB"] = str(CAP_MB)
        os.environ["POLARS_OOC_SPILL_DIR"] = str(folder)
        import polars

        self.read = polars.scan_parquet

    def group(self, frame, names):
        return frame.group_by(names).len().collect(engine="streaming")

    def through_python(self, frame):
        return frame.map_batches(lambda batch: batch, streamable=True)

    def write(self, frame, path):
        frame.sink_parquet(path / "all.parquet", mkdir=True)


class DuckDB:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        import duckdb

        settings = {"memory_limit": f"{CAP_MB}MB", "temp_directory": str(folder)}
        self._connection = stack.enter_context(duckdb.connect(config=settings))
        self._connection.execute("SET enable_progress_bar = false")
        self._struct, self._functions = duckdb.struct_type, set()
        self.read = self._connection.read_parquet

    def group(self, frame, names):
        keys = ", ".join(f'"{name}"' for name in names)
        return frame.aggregate(f"{keys}, count(*)", keys).to_arrow_table()

    def through_python(self, frame):
        if not self._functions:
            row = self._struct(dict(zip(frame.columns, frame.types, strict=True)))
            self._connection.create_function("same", lambda rows: rows, [row], row, type="arrow")
            self._functions.add("same")
        return frame.project("same(struct_pack(*COLUMNS(*))) AS rows").project("rows.*")

    def write(self, frame, path):
        path.mkdir()
        frame.write_parquet(str(path / "all.parquet"))


class Spark:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        from tests.engines.spark import session

        warnings.filterwarnings("ignore", "PySpark does not yet")
        settings = {"spark.driver.memory": f"{CAP_MB}m", "spark.driver.extraJavaOptions": ""}
        self._spark = stack.enter_context(session(folder, "local[*]", settings))

    def read(self, paths):
        return self._spark.read.parquet(*paths)

    def group(self, frame, names):
        return frame.groupBy(*names).count().toArrow()

    def through_python(self, frame):
        return frame.mapInArrow(lambda batches: batches, frame.schema)

    def write(self, frame, path):
        frame.write.parquet(str(path))


ENGINES = {"Spark": Spark, "DuckDB": DuckDB, "Polars": Polars}


def write_lake(folder: Path, rows: int, names: list[str]) -> tuple[list[str], float]:
    """Adult's records drawn at random, each with an id. Returns the files and their Arrow size."""
    adult = pa.table(pd.read_csv(datasets.ADULT_TRAIN)[names])
    random, each, paths, size = np.random.default_rng(0), rows // FILES, [], 0
    for number in range(FILES):
        part = adult.take(random.integers(0, len(adult), each))
        part = part.append_column("id", pa.array(np.arange(each) + number * each))
        paths.append(str(folder / f"{number:02}.parquet"))
        pq.write_table(part, paths[-1], row_group_size=250_000)
        size += part.nbytes
    return paths, size / 1e6


def measure(name: str, paths: list[str], tables: dict, rounds: dict[str, list[str]]) -> dict:
    """For each size in turn, the seconds of each job and the process's peak memory so far."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        engine, spec = ENGINES[name](folder, stack), streamclean.Spec.load(datasets.ADULT_SPEC)
        whole, out = streamclean.Spec.load(datasets.ADULT_WHOLE), folder / "out"

        def repair(frame, table="narrow", **keywords):
            return streamclean.Repairer(tables[table], **keywords).repair_many(frame)

        work = {
            "group": lambda frame: engine.group(frame, spec.names),
            "count": lambda frame: streamclean.Histogram.of(frame, spec),
            "python": lambda frame: engine.write(engine.through_python(frame), out),
            "repair": lambda frame: engine.write(repair(frame), out),
            "keyed": lambda frame: engine.write(repair(frame, key="id"), out),
            "sample": lambda frame: streamclean.Histogram.of(frame, whole),
            "group whole": lambda frame: engine.group(frame, whole.names),
            "whole": lambda frame: engine.write(repair(frame, "whole"), out),
        }

        def seconds(job: str, files: list[str]) -> float:
            found, _ = timed(lambda: work[job](engine.read(files)))
            shutil.rmtree(out, ignore_errors=True)
            return found

        def each(size: str) -> dict:
            files = list(itertools.islice(itertools.cycle(paths), SIZES[size]))
            times = collections.defaultdict(list)
            for job in rounds[size]:
                times[job].append(seconds(job, files))
            return {job: statistics.mean(found) for job, found in times.items()}

        return {size: _with_peak(each, size) for size in rounds}


def compare(name: str, paths: list[str], tables: dict) -> dict:
    """Ours and the engine's own run in processes apart, so that each has its own peak memory."""
    sides = {
        "ours": (["count", "repair"], ["keyed", "sample", "whole"]),
        "own": (["group", "python"], ["python", "group whole"]),
    }
    found: dict = {size: collections.defaultdict(list) for size in SIZES}
    for side, (main, more) in list(sides.items()) * TURNS[name]:
        # Polars does a tenth in a second, before its buffers have filled.
        longer = {"fourfold": main} if name == "Polars" else {}
        rounds = {"tenth": main, "all": main, **longer, "few": more}
        for size, (times, peak) in in_new_process(measure, name, paths, tables, rounds)[0].items():
            for job, figure in {**times, f"{side}_mb": peak}.items():
                found[size][job].append(figure)
    means = {
        size: {job: statistics.mean(figures) for job, figures in jobs.items()}
        for size, jobs in found.items()
    }
    rounds = {"tenth": ["count", "group"], "all": ["count", "group"] * PAIRS}
    means["all"] |= in_new_process(measure, name, paths, tables, rounds)[0]["all"][0]
    return means


def run(rows: int = ROWS, engines: tuple[str, ...] = tuple(ENGINES)) -> dict:
    train = pd.read_csv(datasets.ADULT_TRAIN)
    specs = {"narrow": datasets.ADULT_SPEC, "whole": datasets.ADULT_WHOLE}
    with warnings.catch_warnings(action="ignore", category=streamclean.StreamcleanWarning):
        tables = {k: streamclean.fit(train, streamclean.Spec.load(v)) for k, v in specs.items()}
    names = list(dict.fromkeys(name for table in tables.values() for name in table.spec.names))
    with tempfile.TemporaryDirectory() as folder:
        paths, megabytes = write_lake(Path(folder), rows, names)
        results = {name: compare(name, paths, tables) for name in engines}
        on_disk = sum(map(os.path.getsize, paths)) / 1e6
    lake = {"rows": rows, "columns": len(names) + 1, "arrow_mb": megabytes, "parquet_mb": on_disk}
    return {**lake, "engines": results}


def claims(result: dict) -> list[tuple[str, str, bool | None]]:
    found = []
    for name, runs in result["engines"].items():
        tenth, whole = runs["tenth"], runs["all"]
        count, repair = whole["count"] / whole["group"], whole["repair"] / whole["python"]
        found += [
            (
                f"{name}: counting takes at most 1.5 times its GROUP BY",
                f"{count:.2f}",
                count <= 1.5,
            ),
            (
                f"{name}: repair takes at most 2 times its pass through Python",
                f"{repair:.2f}",
                repair <= 2,
            ),
            (
                f"{name}: the driver's memory grows at most a quarter at ten times the rows",
                f"{tenth['ours_mb']:.0f} to {whole['ours_mb']:.0f} MB",
                whole["ours_mb"] <= 1.25 * tenth["ours_mb"],
            ),
        ]
        if more := runs["fourfold"]:
            figure = f"{whole['ours_mb']:.0f} to {more['ours_mb']:.0f} MB"
            found.append((f"{name}: that memory, at four times the rows again", figure, None))
    return found


def render(result: dict, images: Path) -> str:
    def beside(run: dict, ours: str, own: str) -> str:
        return f"{run[ours]:.1f} s ({run[ours] / run[own]:.2f})"

    def memory(runs: dict, whose: str) -> str:
        sizes = filter(runs.get, ("tenth", "all", "fourfold"))
        return ", ".join(f"{runs[size][whose]:.0f}" for size in sizes)

    engines = result["engines"].items()
    main = [
        (
            name,
            f"{runs['all']['group']:.1f} s",
            beside(runs["all"], "count", "group"),
            f"{runs['all']['python']:.1f} s",
            beside(runs["all"], "repair", "python"),
            memory(runs, "own_mb"),
            memory(runs, "ours_mb"),
        )
        for name, runs in engines
    ]
    pairs = [("keyed", "python"), ("sample", "group whole"), ("whole", "python")]
    more = [(name, *(beside(runs["few"], *pair) for pair in pairs)) for name, runs in engines]
    return page.section(
        "Engines",
        f"""{result["rows"]:,} of Adult's records, drawn at random, in {result["columns"]} columns:
        {result["parquet_mb"]:,.0f} MB of Parquet in {FILES} files, and {result["arrow_mb"]:,.0f} MB
        in Arrow. Each engine is told to keep to {CAP_MB} MB. A repair has no key, and reads and
        writes Parquet, as does the engine's pass through a Python function that changes nothing.
        Each job runs after a round on a tenth of the rows. Figures are means: of one turn on Spark,
        two on DuckDB and three on Polars. Counting and GROUP BY take {PAIRS} turns in one process.
        In brackets is the ratio to the engine's own time. Memory is the Python process's peak at a
        tenth of the rows, at all and, for Polars, over each file read four times. It holds the
        whole of DuckDB and Polars, but not Spark's JVM.""",
        page.table(
            ["Engine", "GROUP BY", "Count", "Through Python", "Repair", "Own MB", "Our MB"], main
        ),
        f"On {result['rows'] // FILES * SIZES['few']:,} of the rows:",
        page.table(
            ["Engine", "Repair by key", "Count, whole record", "Repair, whole record"], more
        ),
    )


if __name__ == "__main__":
    print(json.dumps(run(int(sys.argv[1]), tuple(sys.argv[2:] or ENGINES)), indent=1))
