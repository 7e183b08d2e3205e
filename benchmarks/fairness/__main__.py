import json

from benchmarks.fairness import run

print(json.dumps(run()))
