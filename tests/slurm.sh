#!/usr/bin/env bash
# Runs examples/slurm on a one-node Slurm of its own, bound to 127.0.0.1, with one task killed and
# requeued, and compares the merged result with a single run. It needs root and Debian's packages,
# and stops every daemon that it starts.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
[[ $EUID == 0 ]] || { echo "Run this as root: slurmd needs it." >&2; exit 2; }

command -v slurmctld slurmd sbatch munged | wc -l | grep -q 4 || install_packages slurmctld slurmd slurm-client munge
if [[ -z ${DRIFTGRID:-} ]]; then
    ensure_cargo
    cargo build --release --locked
fi
root=$PWD
scratch=$(mktemp -d)
mkdir "$scratch"/{bin,state,spool}
cp "${DRIFTGRID:-target/release/driftgrid}" "$scratch/bin/driftgrid"
export PATH=$scratch/bin:$PATH SLURM_CONF=$scratch/slurm.conf
cd "$scratch"

daemons=()
stop() {
    local status=$?
    ((status == 0)) || tail -n 15 ./*.log run/*.log >&2 || true
    timeout 10 scancel --user=root 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap stop EXIT

await() {
    local what=$1
    shift
    for _ in {1..3000}; do
        "$@" 2>/dev/null && return
        sleep 0.1
    done
    echo "Gave up waiting for $what." >&2
    return 1
}

# NoInAddrAny binds to the address of the host's name, so the daemons get a name of their own that
# resolves to the loopback address.
as_localhost=(unshare --uts sh -c 'hostname localhost && exec "$@"' sh)
cat >slurm.conf <<CONF
ClusterName=driftgrid
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge.socket,cred_expire=5
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES
CONF
mungekey --create --keyfile="$scratch/munge.key"
munged --foreground --force --key-file="$scratch/munge.key" --socket="$scratch/munge.socket" \
    --pid-file="$scratch/munge.pid" --seed-file="$scratch/munge.seed" >munge.log 2>&1 &
daemons+=($!)
await munge test -S munge.socket
"${as_localhost[@]}" slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
"${as_localhost[@]}" slurmd -D >slurmd.log 2>&1 &
daemons+=($!)
node_is_idle() { [[ $(sinfo --noheader --format=%t) == idle ]]; }
await "the node" node_is_idle
for port in 41B1 41B2; do
    awk -v port=":$port" '$4 == "0A" && index($2, port) { print $2 }' /proc/net/tcp | grep -qx "0100007F:$port" ||
        { echo "A daemon is not bound to 127.0.0.1." >&2; exit 1; }
done

sweep=(lv-bihamiltonian --grid u1=0.5:1.5:100 --grid u2=1.4:2.4:150 --backend cpu --threads 1 --batch 500 --checkpoint-every 0.5)
# This Slurm has no GPU, so it would refuse the merge if that asked for one.
read -r _ array _ merge < <(SBATCH_GRES=gpu:1 "$root/examples/slurm/submit.sh" --gres=none --cpus-per-task=1 3 run "${sweep[@]}")
scontrol show job "${array}_2" | grep -q 'CPUs/Task=1'

await "task 1 to get under way" grep -Eq '"next_member":(5500|[6-9][05]00),' run/shard-1/unfinished/checkpoint.json
# Requeueing a running task kills it first.
scontrol requeue "${array}_1"
task_is_pending() { [[ $(squeue --noheader --jobs="${array}_1" --format=%T) == PENDING ]]; }
await "task 1 to be requeued" task_is_pending
[[ ! -e run/shard-1/summary.json ]]
scontrol update JobId="${array}_1" StartTime=now
merge_is_done() { scontrol show job "$merge" | grep -q JobState=COMPLETED; }
await "the merge" merge_is_done

grep -E 'resuming at member (5500|[6-9][05]00)' run/shard-1.log
driftgrid sweep "${sweep[@]}" --quiet --out single
cmp single/members.csv run/merged/members.csv
cmp single/histogram.csv run/merged/histogram.csv
echo "The merged shards, one of them killed and requeued, equal a single run."
