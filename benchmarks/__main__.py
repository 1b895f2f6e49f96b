"""python -m benchmarks [NAME ...] prints the figures as a Markdown table."""

import sys

import threadpoolctl

from benchmarks import commands
from benchmarks.books import books
from benchmarks.hedges import hedges
from benchmarks.kernels import cva_dual, dual_search, policy
from benchmarks.mechanisms import mechanisms
from benchmarks.methods import max_call, paper_examples
from benchmarks.notes import note_terms, notes
from benchmarks.random_trades import random_trades, random_trades_cost
from benchmarks.scaling import overheads, scaling
from benchmarks.scenarios import scenarios
from benchmarks.simulation import simulation
from benchmarks.sizes import sizes

_COMMANDS = (
    commands.first_run,
    commands.basket_commands,
    commands.note_command,
    commands.worst_of_commands,
    random_trades_cost,
    commands.workers,
    commands.tolerance,
)
_FIGURES = commands.second_call, notes, policy, scaling, overheads, hedges, dual_search, cva_dual
_TABLES = random_trades, simulation, mechanisms, sizes, scenarios
_ALL = *_COMMANDS, *_FIGURES, note_terms, paper_examples, max_call, books, *_TABLES
BENCHMARKS = {each.__name__: each for each in _ALL}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= BENCHMARKS.keys():
        sys.exit(f"the benchmarks are: {', '.join(BENCHMARKS)}")
    print("| what | dualvol | baseline | ratio |\n|---|---|---|---|")
    with threadpoolctl.threadpool_limits(1):
        for name in names:
            for line in BENCHMARKS[name]():
                print(line, flush=True)
