"""Where the data sets and their specs are."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
ADULT_TRAIN = ROOT / "streamclean/_demo/data/adult-train.csv.gz"
ADULT_TEST = ROOT / "streamclean/_demo/data/adult-test.csv.gz"
ADULT_SPEC = ROOT / "streamclean/_demo/data/adult.toml"
COMPAS = ROOT / "tests/data/compas.csv.gz"
COMPAS_SPEC = ROOT / "tests/data/compas.toml"
CAR = ROOT / "tests/data/car.csv"
BOSTON = ROOT / "tests/data/boston.csv"
SAMPLES = ROOT / "tests/data/formats"
ADULT_WHOLE = ROOT / "streamclean/_demo/data/adult-whole.toml"
COMPAS_WHOLE = ROOT / "tests/data/compas-whole.toml"
CREDIT = ROOT / "tests/data/credit.csv.gz"
CREDIT_WHOLE = ROOT / "tests/data/credit-whole.toml"
