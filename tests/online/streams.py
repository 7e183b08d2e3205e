"""Seeded streams with a known dependence, and measures of it that use nothing of the product."""

import collections
import math
import random
import statistics

from streamclean import Spec

SPEC = Spec(x=["status"], y=["sex"], given=["job"])

SUBJECTS = ["maths", "music", "sport", "art"]
WIDE = Spec(x=SUBJECTS, y=["sex"], given=["school"])


def people(records, seed=0, gap=0.4, first_id=0):
    """In each job, a woman is ``gap`` more likely than a man to be single."""
    rng = random.Random(seed)
    stream = []
    for number in range(first_id, first_id + records):
        job, sex = rng.choice("abc"), rng.choice("FM")
        chance = {"a": 0.4, "b": 0.5, "c": 0.6}[job] + (gap if sex == "F" else -gap) / 2
        status = "single" if rng.random() < chance else "married"
        stream.append({"id": number, "job": job, "sex": sex, "status": status})
    return stream


def pupils(records, seed=0, gap=1):
    """Correlated marks, whose sexes lie ``gap`` standard deviations of 10 apart."""
    rng = random.Random(seed)
    stream = []
    for _ in range(records):
        school, sex = rng.choice("ab"), rng.choice("FM")
        mean = 50 + 5 * (school == "a") + 10 * gap * (sex == "F") + rng.gauss(0, 6)
        marks = {name: round(rng.gauss(mean, 8), 1) for name in SUBJECTS}
        stream.append({"school": school, "sex": sex, **marks})
    return stream


def gap_left(records):
    """The largest difference between the sexes' mean marks, in standard deviations."""

    def mean(name, sex):
        return statistics.fmean(record[name] for record in records if record["sex"] == sex)

    return max(abs(mean(name, "F") - mean(name, "M")) for name in SUBJECTS) / 10


def cmi(records, x="status", y="sex", z="job"):
    def entropy(*names):
        counts = collections.Counter(tuple(record.get(n) for n in names) for record in records)
        return -sum(n / len(records) * math.log(n / len(records)) for n in counts.values())

    return entropy(x, z) + entropy(y, z) - entropy(x, y, z) - entropy(z)


def learn(cleaner, records):
    for record in records:
        cleaner.learn(record)
    return cleaner
