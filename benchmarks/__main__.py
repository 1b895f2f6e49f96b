"""python -m benchmarks [NAME ...] prints the figures as a Markdown table."""

import sys

import threadpoolctl

from benchmarks.baskets import real_baskets
from benchmarks.kernels import cva_dual, dual_search, policy
from benchmarks.methods import max_call, paper_examples
from benchmarks.scaling import scaling

BENCHMARKS = {
    f.__name__: f
    for f in (policy, dual_search, cva_dual, paper_examples, max_call, scaling, real_baskets)
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= BENCHMARKS.keys():
        sys.exit(f"the benchmarks are: {', '.join(BENCHMARKS)}")
    print("| what | dualvol | baseline | ratio | target | met |\n|---|---|---|---|---|---|")
    with threadpoolctl.threadpool_limits(1):
        for name in names:
            for line in BENCHMARKS[name]():
                print(line, flush=True)
