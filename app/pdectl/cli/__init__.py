"""The ``pdectl`` command: a thin shell over the Python API."""

from __future__ import annotations

import os
import sys


def main() -> None:
    # The ranks fill the cores, so threads would only get in their way. NumPy reads these on import.
    threads = os.environ.setdefault("OMP_NUM_THREADS", "1")
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, threads)

    from pdectl.cli import commands, job

    sys.exit(job.run(lambda: commands.app(prog_name="pdectl")))
