"""`python -m benchmarks.paper [EXPERIMENT ...]`"""

from benchmarks.paper.best import best
from benchmarks.paper.eth80 import tables
from benchmarks.paper.synthetic import convergence, dense, gram, kernels, rounds
from benchmarks.sections import run_sections

run_sections(
    "python -m benchmarks.paper", (dense, convergence, kernels, rounds, gram, tables, best)
)
