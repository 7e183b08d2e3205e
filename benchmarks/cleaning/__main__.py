import json

from benchmarks.cleaning import run

print(json.dumps(run()))
