"""Describe all that a program can rely on: names, arguments, flags, JSON keys and metrics.

With a release first on ``PYTHONPATH``, ``python tests/released/surface.py`` prints its description.
"""

import dataclasses
import importlib
import inspect
import json
import re
import socket
import tempfile
import urllib.request
from pathlib import Path

import typer
from typer.testing import CliRunner

PACKAGES = ["streamclean", "streamclean.sklearn", "streamclean_river", "streamclean_kafka"]
REQUIRED = "(required)"

_CSV = "job,sex,site,hired,good\n" + "".join(
    f"{job},{sex},{site},{hired},{good}\n" * (60 if (job == "a") == (sex == "F") else 15)
    for job in "ab"
    for sex in "FM"
    for site in "pq"
    for hired in (0, 1)
    for good in (0, 1)
)


def python():
    """For each public name and member: its parameters, its public bases, or just that it exists."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        own = (n for n, v in vars(package).items() if getattr(v, "__module__", 0) == PACKAGES[1])
        for name in getattr(package, "__all__", None) or own:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = _parameters(value)
            if inspect.isclass(value):
                found |= {f"{path}{member}": shape for member, shape in _members(value).items()}
    stats = importlib.import_module("streamclean_river").Cleaner(_spec()).stats
    return found | {f"Cleaner().stats{name}": None for name in _members(type(stats))}


def _spec():
    return importlib.import_module("streamclean").Spec(x=["job"], y=["sex"], given=["site"])


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("streamclean")]
    names = {name for base in ours for name in vars(base)}
    names |= (
        {field.name for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else set()
    )
    operators = {"__add__", "__radd__", "__len__", "__str__"}
    members = {
        f".{name}": _parameters(getattr(cls, name, None))
        for name in sorted(names)
        if not name.startswith("_") or name in operators
    }
    public = [b for b in cls.__mro__[1:-1] if b not in ours or issubclass(b, BaseException)]
    return members | {f" is a {b.__name__}": None for b in public if b.__name__[0] != "_"}


def _parameters(value):
    """The name and default of each parameter."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return None
    placed, named = [], []
    for one in inspect.signature(value).parameters.values():
        star = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind)
        default = REQUIRED if one.default is one.empty else repr(one.default)
        by_name = one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD)
        (named if by_name else placed).append([star, ""] if star else [one.name, default])
    return {"positional": placed, "keywords": dict(named)}


def commands():
    """For each command, what each of its flags and arguments takes, and its default."""
    from streamclean._cli import app

    found, waiting = {}, [("streamclean", typer.main.get_command(app))]
    for path, command in waiting:
        waiting += [(f"{path} {n}", sub) for n, sub in getattr(command, "commands", {}).items()]
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        found[path] = {
            name: {
                "values": 0 if getattr(one, "is_flag", 0) else "many" if _repeats(one) else 1,
                "default": REQUIRED if one.required else str(one.default),
            }
            for one in command.params
            for name in ([f"argument {arguments.index(one)}"] if one in arguments else one.opts)
        }
    return found


def _repeats(parameter):
    return parameter.multiple or parameter.nargs == -1


def json_keys():
    """The paths to all values that each command prints with ``--json``, for one small job."""
    from streamclean._cli import app

    with tempfile.TemporaryDirectory() as folder:
        data, table, out, live = (str(Path(folder, n)) for n in ("a.csv", "t", "b.csv", "live"))
        Path(data).write_text(_CSV)
        spec = ["--x", "job", "--y", "sex", "--given", "site"]

        def keys(*arguments):
            done = CliRunner().invoke(app, [*arguments, "--json"])
            assert done.exit_code == 0, done.output
            return sorted(set(_paths(json.loads(done.stdout))))

        found = {"fit": keys("fit", data, *spec, "-o", table), "inspect": keys("inspect", table)}
        CliRunner().invoke(app, ["repair", data, "--table", table, "-o", out])
        judged = ["--repaired", out, "--prediction", "hired", "--label", "good"]
        found["audit"] = keys("audit", data, *spec, *judged)
        found["refit"] = keys("refit", data, *spec, "-o", live)
        return found


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, f"{path}[]")
    yield path or "."


def metrics():
    """The status of each of a worker's routes, and the type of each metric."""
    from streamclean_kafka import Worker
    from streamclean_kafka._metrics import serving

    names = {"bootstrap": "127.0.0.1:1", "input": "a", "output": "b", "group": "c"}
    idle = Worker(**names, spec=_spec()).stats  # It is never run, so it connects to nothing.
    unset = {name: 1 for name, value in vars(idle).items() if value is None and name != "table_id"}
    stats = dataclasses.replace(idle, **unset | {"healthy": True})
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = held.getsockname()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    found = {}
    with serving(address, lambda: stats):
        for route in ("/health", "/metrics"):
            with direct.open(f"http://127.0.0.1:{address[1]}{route}", timeout=60) as answer:
                found[route], text = answer.status, answer.read().decode()
    return found | dict(re.findall(r"^# TYPE (\S+) (\S+)$", text, re.MULTILINE))


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (python, commands, json_keys, metrics)}
    lines = {
        name: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for name, part in parts.items()
    }
    print("{\n" + ",\n".join(f' "{name}": {{\n{text}\n }}' for name, text in lines.items()) + "\n}")
