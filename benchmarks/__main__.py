"""python -m benchmarks [NAME ...] prints the figures as a Markdown table."""

import sys

import threadpoolctl

from benchmarks.baskets import real_baskets
from benchmarks.commands import commands, second_call
from benchmarks.hedges import hedges
from benchmarks.kernels import cva_dual, dual_search, policy
from benchmarks.mechanisms import mechanisms
from benchmarks.methods import max_call, paper_examples
from benchmarks.scaling import overheads, scaling
from benchmarks.simulation import simulation
from benchmarks.sizes import sizes

_FIGURES = commands, second_call, policy, scaling, overheads, hedges, dual_search, cva_dual
BENCHMARKS = {
    each.__name__: each
    for each in (*_FIGURES, paper_examples, max_call, simulation, real_baskets, mechanisms, sizes)
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= BENCHMARKS.keys():
        sys.exit(f"the benchmarks are: {', '.join(BENCHMARKS)}")
    print("| what | dualvol | baseline | ratio |\n|---|---|---|---|")
    with threadpoolctl.threadpool_limits(1):
        for name in names:
            for line in BENCHMARKS[name]():
                print(line, flush=True)
