#!/usr/bin/env bash
# sbatch slurm.sh CASE OUTPUT [OPTIONS OF hindstep run]
# Stops with a checkpoint before the time limit, and queues itself again until the run is complete.
#SBATCH --job-name=hindstep
#SBATCH --ntasks=8
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
case=${1:?give the case file} output=${2:?give the output folder}
shift 2

# For example: LAUNCHER="srun --mpi=pmi2 apptainer exec hindstep.sif"
read -ra launcher <<<"${LAUNCHER:-mpirun -n $SLURM_NTASKS}"

# --overwrite is for the first launch only: a requeued job would replace its own results.
options=() overwrite=false
for option in "$@"; do
    case $option in
        --overwrite) [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ] || overwrite=true ;;
        *) options+=("$option") ;;
    esac
done
set -- ${options[@]+"${options[@]}"}

# A run that died before its first checkpoint has left resolved.toml, and --restart begins it again.
if $overwrite; then
    set -- "$@" --overwrite
elif [ -e "$output/checkpoint.h5" ] || [ -e "$output/resolved.toml" ]; then
    set -- "$@" --restart
fi

# The shell handles a signal only while it waits, so the run goes into the background.
out_of_time=false
"${launcher[@]}" hindstep run "$case" --output "$output" "$@" &
run=$!
trap 'out_of_time=true; kill -USR1 $run' USR1
trap 'kill -TERM $run' TERM
while kill -0 $run 2>/dev/null; do
    wait $run
done
wait $run
code=$?

if $out_of_time && [ $code -eq 0 ] && grep -q '"status": "stopped"' "$output/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
    exit
fi
exit $code
