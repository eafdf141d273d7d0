"""Runs driftgrid beside heyoka, CVODE, Boost odeint, diffrax and SciPy, at equal accuracy on the same cores."""

from __future__ import annotations

import argparse
import math
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import exponent
import weather
from runners import DRIFTGRID, ROOT, Runner, Trial, available_cores
from search import OURS, PEERS, Search
from workloads import WORKLOADS, Workload


def gpu_precisions() -> list[str]:
    """Those that the first adapter passes. On a machine with a GPU, that is the GPU."""
    listing = subprocess.run([DRIFTGRID, "devices"], capture_output=True, text=True, check=True).stdout
    print(listing)
    return [precision for precision in ("f64", "df64") if f"   {precision}: passed" in listing.split("\n1:")[0]]


def race(runner: Runner, winners: list[Trial], rounds: int) -> None:
    """Runs the winners in turn, on one core and on all, and prints the best time of each."""
    counts = sorted({1, len(runner.cores)})
    times = {(trial.setting, cores): math.inf for trial in winners for cores in counts}
    for turn in range(rounds):
        for trial in winners:
            # A solver many times slower than the best is not worth every round.
            if turn == 0 or trial.microseconds < 8 * winners[0].microseconds:
                for cores in counts:
                    again = runner.run(trial.setting, cores, trial.error).microseconds
                    times[trial.setting, cores] = min(times[trial.setting, cores], again)
    heads = [f"µs on {cores} core{'s' * (cores > 1)} | {winners[0].setting.solver}'s time / this" for cores in counts]
    print(f"| Solver | Setting | Error | Start-up, s | {' | '.join(heads)} |\n|{'---|' * (4 + 2 * len(counts))}")
    for trial in winners:
        cells = [
            f"{times[trial.setting, c]:.4g} | {times[winners[0].setting, c] / times[trial.setting, c]:.3g}"
            for c in counts
        ]
        print(
            f"| {trial.setting.solver} | {trial.setting} | {trial.error:.1e} | {trial.start_up:.2f} | {' | '.join(cells)} |",
            flush=True,
        )


def draw(axes: Any, workload: Workload, trials: list[Trial], winners: list[Trial]) -> None:
    for winner in winners:
        ours, setting = winner.setting.is_ours(), winner.setting
        kin = [
            trial
            for trial in trials
            if trial.setting.solver == setting.solver and trial.error < 1e4 * workload.accuracy
        ]
        line = sorted((trial.error, trial.microseconds) for trial in kin if trial.setting.variant == setting.variant)
        method = setting.variant.split()[1] if ours and "--method" in setting.variant else "--rtol alone"
        label = f"{setting.solver}, {method}" if ours else setting.solver
        if "--monitor-every" not in str(setting):
            axes.loglog(*zip(*line), "o-" if ours else "s--", markersize=4, label=label)
    axes.legend(fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
    axes.axvline(workload.accuracy, color="grey", linewidth=1)
    axes.set(title=f"({workload.key}) {workload.title}", xlabel="largest error", ylabel="µs for a member")


def measure(workload: Workload, arguments: argparse.Namespace, precisions: list[str], axes: Any) -> None:
    print(f"\n({workload.key}) {workload.title}, to {workload.accuracy:g}\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(workload, available_cores()[: arguments.cores], Path(folder))
        search = Search(runner)
        peers = [workload.yardstick, *(name for name in workload.peers if name in arguments.peers)]
        found = {name: search.peer(name) for name in peers}
        if compact := found.get("compact heyoka"):
            # Its usual mode is faster, but compiles a large system too slowly to search in.
            found = {"heyoka": search.run(replace(compact.setting, solver="heyoka"))} | found
        found |= {family: search.ours(family) for family in workload.families if family not in OURS}
        # Driftgrid has many settings with equal steps, so they are sifted on a part of the members first.
        sifting = Search(Runner(workload, runner.cores, Path(folder, "part"), thinning=8))
        sifted = {family: sifting.ours(family) for family in workload.families if family in OURS}
        sifting.runner.close()
        found |= {name: trial and search.confirm(name, trial.setting) for name, trial in sifted.items()}
        best = min(
            (trial for trial in found.values() if trial and trial.setting.is_ours()),
            key=lambda trial: trial.microseconds,
        )
        if workload.key == "a":
            measuring = replace(best.setting, variant=f"{best.setting.variant} --monitor-every 1")
            found["drift at every step"] = search.run(measuring)
        found |= {precision: search.on_gpu(best.setting, precision) for precision in precisions if workload.on_gpu}
        for name in (name for name, trial in found.items() if not trial):
            print(f"{name} did not reach the accuracy.")
        winners = [with_first_start_up(trial, search.trials) for trial in found.values() if trial]
        for winner in (won for won in winners if won.setting.is_ours() or won.setting.solver == workload.yardstick):
            for factor in (0.7, 1.4):
                effort = winner.setting.effort
                effort = effort * factor**-7 if winner.setting.has_tolerance() else round(effort * factor)
                search.run(replace(winner.setting, effort=effort))
        race(runner, winners, arguments.rounds)
        draw(axes, workload, search.trials, winners)
        runner.close()


def with_first_start_up(winner: Trial, trials: list[Trial]) -> Trial:
    """A peer keeps what it compiled, so its start-up is the longest that its variant had up to this trial."""
    if winner.setting.is_ours():
        return winner
    kin = [trial for trial in trials[: trials.index(winner) + 1] if trial.setting.solver == winner.setting.solver]
    start_up = max(trial.start_up for trial in kin if trial.setting.variant == winner.setting.variant)
    return replace(winner, start_up=start_up)


def main() -> None:
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    keys = [*WORKLOADS, exponent.KEY, weather.KEY]
    parser.add_argument("--workloads", nargs="+", choices=keys, default=list(keys))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="heyoka, or CVODE, always runs")
    parser.add_argument("--no-gpu", action="store_true")
    parser.add_argument("--cores", type=int, default=len(available_cores()))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--plot", type=Path, default=ROOT / "target/peers/work-precision.png")
    arguments = parser.parse_args()
    for key, compare in ((exponent.KEY, exponent.compare), (weather.KEY, weather.compare)):
        if key in arguments.workloads:
            compare(arguments.rounds)
            arguments.workloads.remove(key)
    if not arguments.workloads:
        return
    precisions = [] if arguments.no_gpu else gpu_precisions()
    figure = Figure(figsize=(4.6 * len(arguments.workloads), 6), layout="constrained")
    for key, axes in zip(arguments.workloads, figure.subplots(1, len(arguments.workloads), squeeze=False)[0]):
        measure(WORKLOADS[key], arguments, precisions, axes)
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.plot, dpi=110)
    print(f"\nThe work-precision plot is {arguments.plot}")


if __name__ == "__main__":
    main()
