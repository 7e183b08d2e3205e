"""The leak that the chain leaves in held-out records, and the accuracy that it keeps."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from river import datasets as river
from sklearn.metrics import mutual_info_score, roc_auc_score

import streamclean
from benchmarks import page
from benchmarks.whole import peers, tasks, yardstick
from benchmarks.whole.tasks import Task
from streamclean._audit.fairness import log_odds_ratio
from tests import datasets
from tests.chain import data

SEEDS = 5
REAL = {
    "Adult": (tasks.adult, 0.02, 0.895),
    "COMPAS": (tasks.compas, 0.05, 0.70),
    "Credit": (tasks.credit, 0.30, 0.765),
}
AIMS = {"Adult": 0.005, "Credit": 0.05}
FURTHER = {
    "10 correlated normal columns, 30,000 rows": (partial(tasks.normal, 10, 30_000), 0.05),
    "20 correlated normal columns, 1,300 rows": (partial(tasks.normal, 20, 1_300), 0.05),
    "8 correlated normal columns, 8 groups, 8,000 rows": (partial(tasks.normal, 8, 8_000, 8), None),
    "River's ImageSegments: 18 columns, 7 groups": (
        partial(tasks.from_river, river.ImageSegments),
        None,
    ),
    "River's Phishing: 9 columns": (partial(tasks.from_river, river.Phishing), None),
}
PEERS = {
    "x dropped": peers.dropped,
    "fairlearn's CorrelationRemover": peers.correlation_remover,
    "AIF360's DisparateImpactRemover": peers.disparate_impact_remover,
}
EFFECT = 0.7


class Judge:
    def __init__(self, task: Task) -> None:
        self._task, spec = task, task.spec
        self._without = yardstick.loss(task.test, spec.given, spec.y[0])
        self._leak = self._without - yardstick.loss(task.test, [*spec.x, *spec.given], spec.y[0])

    def __call__(self, train_x: pd.DataFrame, test_x: pd.DataFrame) -> dict[str, float]:
        task, spec = self._task, self._task.spec
        kept = [*spec.given, *spec.y]
        train, test = train_x.join(task.train[kept]), test_x.join(task.test[kept])
        columns = [*test_x.columns, *spec.given]
        found = {"left": (self._without - yardstick.loss(test, columns, spec.y[0])) / self._leak}
        if task.label is not None:
            both = yardstick.typed(pd.concat([train, test], ignore_index=True)[columns])
            truth = [part[task.label] == part[task.label].max() for part in (task.train, task.test)]
            scores = yardstick.chances(both[: len(train)], truth[0], both[len(train) :])
            found["auc"] = float(roc_auc_score(truth[1], scores))
            if task.label == "income":
                women = (test["sex"] == "Female").to_numpy()
                found["bias"] = log_odds_ratio(scores > 0.5, women, _adult_strata(task.test))
        return found


def _adult_strata(frame: pd.DataFrame) -> np.ndarray:
    spec = streamclean.Spec.load(datasets.ADULT_SPEC)
    edges = {name: spec.column(name).edges for name in spec.given}
    keys = [frame[n] if e is None else np.digitize(frame[n], e) for n, e in edges.items()]
    return frame.groupby(keys).ngroup().to_numpy()


def _fit(task: Task) -> streamclean.Table:
    return streamclean.fit(task.train[list(task.spec.names)], task.spec)


def _chain(task: Task, judge: Judge, seeds: int) -> dict:
    table, x, rounds = _fit(task), list(task.spec.x), []
    for seed in range(seeds):
        repairer = streamclean.Repairer(table, seed=seed)
        train, test = repairer.repair_many(task.train), repairer.repair_many(task.test)
        found = judge(train[x], test[x])
        found["edited"] = float((test[x] != task.test[x]).any(axis=1).mean())
        if "relationship" in x:
            found["spouses"] = yardstick.unmarried_spouses(test)
        rounds.append(found)
    frame = pd.DataFrame(rounds)
    own = {"own": table.summary.leak_left, "bytes": len(table.to_bytes())}
    return {**frame.mean().to_dict(), "worst": float(frame["left"].max()), **own}


def _one_number(task: Task, name: str, given: list[str]) -> float:
    """The excess CMI in 60 equally full bins, after the repair over before."""
    spec = streamclean.Spec([name], task.spec.y, given)
    table = streamclean.fit(task.train[list(spec.names)], spec)
    edges = np.unique(np.quantile(task.test[name], np.linspace(0, 1, 61)[1:-1]))
    strata = list(task.test.groupby(given or np.zeros(len(task.test))).indices.values())
    group, random = pd.factorize(task.test[spec.y[0]])[0], np.random.default_rng(0)

    def excess(values: pd.Series) -> float:
        bins = np.digitize(values, edges) + np.digitize(values, edges, right=True)
        total = 0.0
        for rows in strata:
            shuffles = [random.permutation(group[rows]) for _ in range(20)]
            floor = np.mean([mutual_info_score(each, bins[rows]) for each in shuffles])
            total += len(rows) * (mutual_info_score(group[rows], bins[rows]) - floor)
        return total

    after = [streamclean.Repairer(table, seed=s).repair_many(task.test)[name] for s in range(SEEDS)]
    return float(np.mean(list(map(excess, after))) / excess(task.test[name]))


def _many_given() -> dict[str, float]:
    train, test = data.many_given(20_000, EFFECT), data.many_given(50_000, EFFECT, seed=1)
    table = streamclean.fit(train, streamclean.Spec(["x"], ["y"], list(train.columns[:12])))
    left = data.effect_on_x(streamclean.Repairer(table, seed=0).repair_many(test)) / EFFECT
    return {"left": left, "bytes": len(table.to_bytes())}


def run() -> dict:
    real, further = {}, {}
    for name, (make, _, _) in REAL.items():
        task = make()
        judge, x = Judge(task), list(task.spec.x)
        real[name] = {"None": judge(task.train[x], task.test[x])}
        for peer, repair in PEERS.items():
            real[name][peer] = None if (pair := repair(task)) is None else judge(*pair)
        real[name]["streamclean"] = _chain(task, judge, SEEDS)
    for name, (make, _) in FURTHER.items():
        task = make()
        further[name] = _chain(task, Judge(task), 1)
    single = {
        "Adult's hours": _one_number(tasks.adult(), "hours-per-week", []),
        "Credit's limit": _one_number(tasks.credit(), "limit_bal", []),
        "Adult's hours, given occupation": _one_number(
            tasks.adult(), "hours-per-week", ["occupation"]
        ),
        "Credit's limit, given schooling": _one_number(tasks.credit(), "limit_bal", ["education"]),
    }
    return {"real": real, "further": further, "single": single, "given": _many_given()}


def _at_most(what: str, left: list[float]) -> page.Claim:
    return f"{what}: at most 5% left", ", ".join(f"{each:z.1%}" for each in left), max(left) <= 0.05


def claims(results: dict) -> list[page.Claim]:
    found: list[page.Claim] = []
    for name, (_, most, least) in REAL.items():
        own = results["real"][name]["streamclean"]
        found.append(
            (
                f"Whole record, {name}: at most {most:.0%} of the leak left, AUC at least {least}",
                f"{own['left']:.1%}, {own['auc']:.3f}",
                own["left"] <= most and own["auc"] >= least,
            )
        )
    adult, given = results["real"]["Adult"]["streamclean"], results["given"]
    made_up = [results["further"][name]["left"] for name, (_, most) in FURTHER.items() if most]
    single = list(results["single"].values())
    return [
        *found,
        (
            "Adult: log odds ratio within 0.3, at most 0.1% unmarried spouses, at most 1 MB",
            f"{adult['bias']:.2f}, {adult['spouses']:.2%}, {adult['bytes'] / 1e3:.0f} kB",
            abs(adult["bias"]) <= 0.3 and adult["spouses"] <= 0.001 and adult["bytes"] <= 1e6,
        ),
        _at_most("10 and 20 correlated normal columns", made_up),
        _at_most("One number in 60 bins, hours and limit", single[:2]),
        _at_most("The same within the strata of a given column", single[2:]),
        (
            "Twelve given columns: at most 10% of the effect left, at most 256 kB",
            f"{abs(given['left']):.1%}, {given['bytes'] / 1e3:.0f} kB",
            abs(given["left"]) <= 0.1 and given["bytes"] <= 256e3,
        ),
    ]


def render(results: dict, images: Path) -> str:
    def cell(found: dict | None) -> str:
        return "did not install" if found is None else f"{found['left']:z.1%} ({found['auc']:.3f})"

    real = results["real"]
    methods = []
    for method, adult in real["Adult"].items():
        bias = adult and adult["bias"]
        shown = f"{bias:.2f}" if bias is not None and math.isfinite(bias) else ""
        methods.append((method, *(cell(real[name][method]) for name in REAL), shown))
    details = []
    own = {name: each["streamclean"] for name, each in real.items()}
    for name, each in (own | results["further"]).items():
        aim = AIMS.get(name)
        details.append(
            (
                name,
                f"{each['left']:z.1%}",
                f"{each['worst']:z.1%}" if name in REAL else "",
                "" if each["own"] is None else f"{each['own']:.1%}",
                f"{each['edited']:.0%}",
                f"{each['bytes'] / 1e3:.0f} kB",
                "" if aim is None else page.verdict(f"{aim:.1%}", each["left"] <= aim),
            )
        )
    given = results["given"]
    return page.section(
        "The whole record",
        f"""Boosted trees guess whether a held-out record is in the largest group, from `given`
        alone and then with `x`, in four folds. The fall in log loss is the *leak*, and *leak left*
        is the leak after the repair over the leak before. It is noisy by a few points and can fall
        below 0; above 100%, the repair has made the group easier to guess. In brackets is the AUC
        of the same kind of model for the label, with training and test records both repaired. Adult
        uses its two files; the other sets are shuffled and split two to one. The specs are the
        three `*-whole.toml` files, and streamclean's figures are means of {SEEDS} seeds with its
        defaults.""",
        page.table(["Repair", *REAL, "Adult's log odds ratio"], methods),
        """The odds ratio is Mantel and Haenszel's, of the income model's decisions between the
        sexes, within the strata of `adult.toml`. Neither peer can hold `given` fixed, and both
        write values that only one group gets, which trees then read.""",
        page.table(
            ["Data", "Leak left", "Worst seed", "By its summary", "Edited", "Table", "Aim"], details
        ),
        "One numeric column, judged by its excess CMI in 60 equally full bins, with a common value "
        "in a bin of its own: "
        + "; ".join(f"{name}, {left:z.1%} left" for name, left in results["single"].items())
        + ".",
        f"""With twelve normal given columns whose sum drives both x and y, and x moved by {EFFECT}
        in one group, a fit to 20,000 records leaves {given["left"]:z.1%} of that effect by least
        squares on fresh ones, with a table of {given["bytes"] / 1e3:.0f} kB.""",
    )
