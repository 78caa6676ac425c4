import importlib
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, for both sides

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the emulators and references

BENCHMARKS = [
    "loop",
    "hardware",
    "fit",
    "hill",
    "models",
    "people",
    "auto",
    "onset",
    "stop",
    "assistance",
    "memory",
]
BENCHMARKS += [
    "rigs",
    "ticks",
    "size",
    "fast",
    "waits",
    "chain",
    "recording",
    "files",
    "dashboard",
    "start",
]
BENCHMARKS += ["emulated", "can_rigs", "results"]
ON_REQUEST = ["campaign", "commission", "mutants", "endurance", "pictures", "urdf", "sample"]
ON_REQUEST += ["templates"]
ON_REQUEST += ["service"]

if unknown := set(sys.argv[1:]) - {*BENCHMARKS, *ON_REQUEST}:
    sys.exit(f"no benchmark {unknown.pop()!r}; choose from: {', '.join(BENCHMARKS + ON_REQUEST)}")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
