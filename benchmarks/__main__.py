"""Run the benchmarks, and write docs/benchmarks.md.

``python -m benchmarks [PART ...]`` runs the named parts, or all. With ``--render`` it runs none,
and writes the page from the results that earlier runs left in .cache/bench.
"""

import importlib
import json
import re
import sys
import warnings

from benchmarks.page import Claim, machine, table
from streamclean import StreamcleanWarning
from tests.datasets import ROOT

PARTS = {
    "whole": "whole.quality",
    "chain": "whole.speed",
    "audit": "audit_power",
    "quality": "offline.quality",
    "fit": "offline.fit",
    "blind": "offline.blind",
    "repair": "offline.repair",
    "cleaner": "cleaner_speed",
    "kafka": "kafka_worker",
    "files": "files",
    "engines": "engines",
    "scaling": "offline.scaling",
    "memory": "cleaner_memory",
    "drift": "drift_monitor",
    "fairness": "fairness",
    "cleaning": "cleaning",
    "ablations": "offline.ablations",
}
PAGE = ROOT / "docs/benchmarks.md"
RESULTS = ROOT / ".cache/bench"
HEAD = """# Benchmarks

{claims}

`make bench` runs every comparison side by side and writes this page, in about 45 minutes. Outside
the sections on the whole record, Adult means one column: `adult.toml`, fitted on the training file.
Speeds are the best of several rounds unless a section says otherwise.

Machine: {machine}.
"""
_VERDICTS = {True: "met", False: "**missed**", None: "measured"}


def main(arguments: list[str]) -> None:
    render_only = "--render" in arguments
    names = [name for name in arguments if name != "--render"] or list(PARTS)
    if unknown := set(names) - set(PARTS):
        sys.exit(f"no part {', '.join(unknown)}; the parts are {', '.join(PARTS)}")
    warnings.filterwarnings("ignore", "columns outside the constraint", StreamcleanWarning)
    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in names:
        part, saved = importlib.import_module(f"benchmarks.{PARTS[name]}"), RESULTS / f"{name}.json"
        if not render_only:
            print(f"running {name}", file=sys.stderr, flush=True)
            saved.write_text(json.dumps(part.run(), indent=1))
        results = json.loads(saved.read_text())
        claims = part.claims(results) if hasattr(part, "claims") else []
        _write(name, part.render(results, PAGE.parent / "images"), claims)


def _write(name: str, text: str, claims: list[Claim]) -> None:
    """Replace one part's section and its rows in the opening table, and keep the others."""
    head, *pieces = re.split(r"\n<!-- part: (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "")
    sections = dict(zip(pieces[::2], pieces[1::2], strict=True))
    sections[name] = f"{text.strip()}\n\nRerun: `make bench ONLY={name}`\n"
    rows = []
    for part in filter(sections.__contains__, PARTS):
        title = sections[part].partition("\n")[0].removeprefix("## ")
        link = "(#" + re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") + ")"
        if part == name:
            rows += [(claim, f"[{figure}]{link}", _VERDICTS[met]) for claim, figure, met in claims]
        else:
            rows += [line[2:-2].split(" | ") for line in head.splitlines() if link in line]
    opening = HEAD.format(claims=table(["Claim", "Figure", ""], rows), machine=machine())
    parts = [f"\n<!-- part: {part} -->\n{sections[part]}" for part in PARTS if part in sections]
    PAGE.write_text(opening + "".join(parts))


if __name__ == "__main__":
    main(sys.argv[1:])
