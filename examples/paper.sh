#!/usr/bin/env bash
# Reproduces M. Uzunca, arXiv:1901.03870: Table 1 for both examples, the data and a drawing of every
# figure, the speed-ups over plain Kahan, and the drift up to t = 10,000. docs/paper.md discusses them.
#
#     examples/paper.sh [--quick] [FOLDER]
#
# --quick measures one speed-up and stops at t = 1,000. DRIFTGRID names a binary to use as it is.
set -euo pipefail
export LC_ALL=C
table_steps=(1:0.01 2:0.05 3:0.15 4:0.25) ends=(100 1000 10000)
if [[ ${1:-} == --quick ]]; then
    table_steps=(1:0.01) ends=(100 1000)
    shift
fi
out=${1:-paper}
if [[ -z ${DRIFTGRID:-} ]]; then
    "$(dirname "$0")/../scripts/run.sh" --version >&2
    DRIFTGRID=$(dirname "$0")/../target/release/driftgrid
fi
mkdir -p "$out"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Writes NAME.csv and NAME.svg from a command of driftgrid's.
figure() {
    local name=$1
    shift
    "$DRIFTGRID" "$@" --quiet --plot "$out/$name.svg" >"$out/$name.csv"
}

# Prints a column of a CSV file's first row.
cell() {
    awk -F, -v name="$1" 'NR == 1 { for (i = 1; i <= NF; i++) at[$i] = i } NR == 2 { print $at[name] }' "$2"
}

# Sweeps the first example's one member into the scratch folder.
sweep() {
    "$DRIFTGRID" sweep lv-bihamiltonian --backend cpu --audit 0 --quiet --no-report --force --out "$scratch/run" "$@"
}

orders() {
    local model=$1 invariant=$2 dt=$3 file=$out/table-1-$1.csv
    "$DRIFTGRID" converge "$model" --corrections 1,2,3,4 --nodes 5,6,7,8,9,10,11 --dt "$dt" --halvings 1 --format csv --quiet >"$file"
    printf '\n## Orders of the L2 error of %s for %s, from dt = %s and its half\n\n' "$invariant" "$model" "$dt"
    printf '| S \\ n | 5 | 6 | 7 | 8 | 9 | 10 | 11 |\n|---|---|---|---|---|---|---|---|\n'
    awk -F, -v h="$invariant" 'NR == 1 { for (i = 1; i <= NF; i++) at[$i] = i }
        NR > 1 && NR % 2 == 1 {
            if ($at["nodes"] == 5) printf "| %d |", $at["corrections"]
            printf($at[h "_round_off"] == "true" ? " (%.2f) |" : " %.2f |", $at[h "_order"])
            if ($at["nodes"] == 11) print ""
        }' "$file"
    printf '\nOrders in brackets are spoilt by round-off.\n'
}

speed_ups() {
    printf '\n## Speed-ups over plain Kahan at equal L2 error of H1\n\n'
    printf '| S | dt | L2 error | Seconds | Kahan: dt | L2 error | Seconds | Speed-up |\n|---|---|---|---|---|---|---|---|\n'
    sweep --method kahan --dt 0.01
    local coarse entry error dt
    coarse=$(cell H1_drift_l2 "$scratch/run/members.csv")
    for entry in "${table_steps[@]}"; do
        "$DRIFTGRID" converge lv-bihamiltonian --corrections "${entry%:*}" --dt "${entry#*:}" --halvings 0 --format csv --quiet >"$scratch/cdc.csv"
        error=$(cell H1_l2 "$scratch/cdc.csv")
        # Kahan's error goes as the step squared. The run shows whether that gave an equal error.
        dt=$(awk -v error="$error" -v coarse="$coarse" 'BEGIN { print 0.01 * sqrt(error / coarse) }')
        sweep --method kahan --dt "$dt"
        echo "${entry/:/ } $error $(cell seconds "$scratch/cdc.csv") $dt $(cell H1_drift_l2 "$scratch/run/members.csv")" \
            "$(sed -n 's/.*"integrate": \(.*\),/\1/p' "$scratch/run/summary.json")" |
            awk '{ printf "| %d | %s | %.1e | %.1e | %.1e | %.1e | %.2f | %.0f |\n", $1, $2, $3, $4, $5, $6, $7, $7 / $4 }'
    done
}

long_runs() {
    printf '\n## The largest drift of H1 up to each time\n\n| Method | dt |'
    printf ' t = %s |' "${ends[@]}"
    printf '\n|---|---|'
    printf -- '---|%.0s' "${ends[@]}"
    local name dt method flags end
    while read -r name dt method; do
        read -ra flags <<<"--dt $dt --method $method"
        printf '\n| %s | %s |' "$method" "$dt"
        for end in "${ends[@]}"; do
            sweep "${flags[@]}" --t-end "$end"
            printf ' %.1e |' "$(cell H1_drift_max "$scratch/run/members.csv")"
        done
        figure "long-$name" trace lv-bihamiltonian "${flags[@]}" --t-end "$end" --save-interval 1 --audit 0
    done <<'RUNS'
kahan 0.01 kahan
cdc-4 0.05 cdc --corrections 1
composition-4 0.05 composition --order 4
sdc-4 0.05 sdc --corrections 1 --nodes 2
cdc-8 0.2 cdc --corrections 3
composition-8 0.2 composition --order 8
sdc-8 0.2 sdc --corrections 5 --nodes 4
sdc 0.2 sdc
RUNS
    echo
}

figure figure-1 trace lv-bihamiltonian --method kahan --dt 0.001 --save-interval 0.01
figure figure-2 trace lv-bihamiltonian --method cdc --dt 0.01
figure figure-3 converge lv-bihamiltonian --corrections 1,2,3,4 --dt 0.5 --halvings 6 --format csv
figure figure-4 trace lv-reversible --method kahan --dt 0.01
figure figure-5 converge lv-reversible --corrections 1,2,3,4 --dt 4 --halvings 6 --format csv
# The paper describes this one and does not show it.
figure figure-6 trace lv-reversible --method cdc --dt 0.01
{
    echo "# The paper's tables"
    orders lv-bihamiltonian H1 0.25
    orders lv-reversible H2 2
    speed_ups
    long_runs
} | tee "$out/tables.md"
