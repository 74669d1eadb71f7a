#!/bin/bash
# Submit from the environment that holds pdectl: sbatch docker/slurm.sh case.yaml
#SBATCH --job-name=pdectl
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
# SIGUSR1 before the limit asks for a checkpoint. Allow for one outer step and the write.
# Submit again to go on.
#SBATCH --signal=B:USR1@300

export OMP_NUM_THREADS=1
# Forms are compiled once if every node sees them.
export PDECTL_CACHE="${PDECTL_CACHE:-$SLURM_SUBMIT_DIR/.cache/pdectl}"

# The launcher must belong to the MPI that DOLFINx was built with. With exec, it gets the signal.
exec mpirun -n "$SLURM_NTASKS" pdectl solve "$@" --resume
