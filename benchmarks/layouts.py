"""Lay out material: the steps on each level, the time and the memory.

mpirun -n 2 python benchmarks/layouts.py CONFIG [KEY=VALUE ...]

Such as configs/heat_sink.yaml mesh.box.cells=512. The result goes to its usual folder.
"""

import resource
import sys

from mpi4py import MPI

from pdectl import config
from pdectl.api.entry import run

if __name__ == "__main__":
    case = config.load(sys.argv[1], ["verify=none", "solver.accuracy=none", *sys.argv[2:]])
    result = run(case, functions=False)
    peak = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20
    result.write(case.output_directory)
    if MPI.COMM_WORLD.rank == 0:
        summary = result.summary
        row = "{nodes:9,} nodes {steps:4} steps {linear_iterations:6} solves {seconds:7.1f} s"
        print(*(row.format(**level) for level in summary["levels"]), sep="\n")
        print(summary["status"], f"{summary['objective']:.6g}", end=", ")
        print(f"{summary['seconds']['total']:.0f} s, {peak:.1f} GB")
        print("in black and white:", summary.get("thresholded"))
