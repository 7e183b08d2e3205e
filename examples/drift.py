"""A dependence flips halfway through a stream. A refitting cleaner follows; a frozen table fails.

python examples/drift.py [PICTURE.png]        (the picture needs matplotlib)
"""

import random
import sys

import streamclean
from streamclean_river import Cleaner

SPEC = streamclean.Spec(x=["status"], y=["sex"], given=["job"])
RECORDS, FLIP, WINDOW, BLOCK = 200_000, 100_000, 20_000, 4_000


def person(rng, flipped):
    """In each job women are likelier than men to be single, until the flip makes it the men."""
    job, sex = rng.choice(["clerk", "driver", "nurse"]), rng.choice("FM")
    base = {"clerk": 0.4, "driver": 0.5, "nurse": 0.6}[job]
    chance = base + (0.15 if (sex == "F") != flipped else -0.15)
    return {"job": job, "sex": sex, "status": "single" if rng.random() < chance else "married"}


def violation(records):
    report = streamclean.audit(records, SPEC)
    return report.cmi - report.noise_floor


def run():
    rng = random.Random(0)
    first = streamclean.fit([person(rng, False) for _ in range(WINDOW)], SPEC)
    frozen = streamclean.Repairer(first, seed=0)
    cleaner = Cleaner(SPEC, first, window=WINDOW, refit_every=2_000, seed=0)

    streams = {"raw": [], "frozen table": [], "Cleaner": []}
    for number in range(RECORDS):
        record = person(rng, flipped=number >= FLIP)
        streams["raw"].append(record)
        streams["frozen table"].append(frozen.repair(record))
        streams["Cleaner"].append(cleaner.transform_one(record))
        cleaner.learn_one(record)
    return streams


def plot(streams, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    starts = range(0, RECORDS, BLOCK)
    for (name, records), color in zip(streams.items(), ["0.45", "#d55e00", "#0072b2"], strict=True):
        excess = [violation(records[start : start + BLOCK]) for start in starts]
        axes.plot([start + BLOCK / 2 for start in starts], excess, color=color, linewidth=2)
        axes.text(RECORDS + 1_000, excess[-1], name, color=color, va="center", weight="bold")
    axes.axvspan(FLIP, FLIP + WINDOW, color="0.93", zorder=0)
    note = "the dependence flips, and\nthe window turns over →"
    axes.text(FLIP - 2_000, 0.9 * axes.get_ylim()[1], note, ha="right", va="top", color="0.3")
    axes.set(xlim=(0, RECORDS), xlabel="records", ylabel="CMI above the noise floor (nats)")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    streams = run()
    excess = {name: violation(records[FLIP + WINDOW :]) for name, records in streams.items()}
    print("Violation left once the window has turned over:")
    for name in ("frozen table", "Cleaner"):
        print(f"{name}: {excess[name] / excess['raw']:.2%}")
    if len(sys.argv) > 1:
        plot(streams, sys.argv[1])
