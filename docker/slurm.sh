#!/bin/bash
# Submit from the environment that holds pdectl: sbatch docker/slurm.sh case.yaml
#SBATCH --job-name=pdectl
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
# SIGTERM two minutes before the limit leaves time for a checkpoint. Submit again to go on.
#SBATCH --signal=B:TERM@120

export OMP_NUM_THREADS=1
# Every node must see the compiled forms.
export XDG_CACHE_HOME="$SLURM_SUBMIT_DIR/.cache"

# The launcher must belong to the MPI that DOLFINx was built with. The wheel's is beside pdectl.
exec mpirun -n "$SLURM_NTASKS" pdectl solve "$1" --resume
