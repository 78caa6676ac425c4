import importlib
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, for both sides

BENCHMARKS = ("loop", "hardware", "fit", "stop", "assistance", "memory")

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"no benchmark {unknown.pop()!r}; choose from: {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
