#!/usr/bin/env python3
"""How time and memory grow with threads, members, steps and input. Prints ratios within the run.

It needs Linux, and a release build: cargo build --release && benches/scaling.py [PART...]
"""

from __future__ import annotations

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DRIFTGRID = Path(__file__).resolve().parents[1] / "target/release/driftgrid"
BEST = "--method sdc --backend cpu --monitor-every 0"


@dataclass
class Run:
    seconds: float
    megabytes: float
    summary: dict[str, Any]


def grid(first: int, second: int, third: int) -> str:
    return f"lv-bihamiltonian --grid u1=0.5:1.5:{first} --grid u2=1.4:2.4:{second} --grid u3=0.25:0.75:{third}"


def sweep(arguments: str, status: int = 0) -> Run:
    """The whole command's wall time and peak memory."""
    started = time.perf_counter()
    command = [str(DRIFTGRID), "sweep", *arguments.split(), "--json", "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        output = child.stdout.read() if child.stdout else b""
        _, code, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(code) != status:
        sys.exit(f"driftgrid sweep {arguments} did not exit with {status}; run it to see why")
    return Run(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6, json.loads(output or "{}"))


def in_turn(*commands: str, rounds: int = 5) -> list[Run]:
    """The fastest run of each."""
    runs = [[sweep(command) for command in commands] for _ in range(rounds)]
    return [min(column, key=lambda run: run.seconds) for column in zip(*runs)]


def growth() -> None:
    base = f"{grid(32, 32, 16)} {BEST} --dt 0.2"
    variants = (
        f"{base} --threads 1",
        f"{grid(320, 32, 16)} {BEST} --dt 0.2 --threads 2",
        f"{base} --t-end 1000 --threads 2",
    )
    two, one, members, steps = (run.seconds for run in in_turn(f"{base} --threads 2", *variants))
    print(f"two threads: {one / two:.2f} times one")
    print(f"ten times the members: {members / two:.2f} times as long; the steps: {steps / two:.2f}")


def ten_million() -> None:
    for backend in ("cpu", "gpu"):
        run = sweep(f"{grid(250, 200, 200)} --t-end 0.1 --backend {backend} --monitor-every 0 --out run --force")
        seconds = run.summary["seconds"]
        host = seconds["inputs"] + seconds["output"]
        print(
            f"10 million members of ten steps on {backend}, with members.csv: {run.megabytes:.0f} MB, {run.seconds:.1f} s;",
            f"the host's stages were busy {host:.1f} s ({host / run.seconds:.0%}), the back end {seconds['integrate']:.1f} s;",
            f"drawing {seconds['report']:.2f} s; report.html {Path('run/report.html').stat().st_size / 1e6:.2f} MB",
        )


def hundred_million() -> None:
    run = sweep(f"{grid(500, 500, 400)} --t-end 0.01 --no-members --out run --force")
    print(f"100 million members of one step, --no-members: {run.megabytes:.0f} MB, {run.seconds:.1f} s")


def trajectories() -> None:
    for backend in ("cpu", "gpu"):
        flags = f"--dt 0.1 --save-interval 0.1 --backend {backend} --out run --force"
        small, large = sweep(f"{grid(10, 10, 10)} {flags}"), sweep(f"{grid(50, 50, 20)} {flags}")
        size = Path("run/trajectories.csv").stat().st_size / 1e9
        print(
            f"1,001 saves on {backend}: 1,000 members {small.megabytes:.0f} MB; 50,000 members {large.megabytes:.0f} MB,",
            f"{large.seconds:.0f} s, {size:.1f} GB written",
        )


def tables() -> None:
    draw = random.Random(1).random
    for rows in (100_000, 1_000_000):
        with open(f"{rows}.csv", "w") as table:
            table.write("site,u1,u2,u3\n")
            table.writelines(f"site {row},{draw()},{draw()},{draw()}\n" for row in range(rows))
    commands = (f"lv-reversible --members {rows}.csv --t-end 0.01 --backend cpu" for rows in (100_000, 1_000_000))
    small, large = in_turn(*commands, rounds=3)
    for name, run in (("100,000", small), ("1,000,000", large)):
        print(f"a table of {name} rows: {run.seconds:.2f} s, {run.megabytes:.0f} MB")
    with open("huge.csv", "w") as table:
        table.write("u1,u2,u3\n")
        table.writelines("0.1234567890123,0.123456789012,0.12345678901\n" * 1000 for _ in range(8800))
    run = sweep("lv-reversible --members huge.csv", status=2)
    print(f"a table just beyond the limit of cells is refused in {run.seconds:.1f} s and {run.megabytes:.0f} MB")


def budget() -> None:
    for backend in ("cpu", "gpu"):
        base = f"{grid(32, 32, 32)} --backend {backend}"

        def cheapest(method: str, base: str = base) -> str:
            """The fewest steps that keep the largest drift at 1e-10, on a coarse grid and then on all."""
            steps = 100
            for members in (f"{grid(4, 4, 4)} --backend cpu", base):
                while worst(sweep(f"{members} {method} --dt {100 / steps}")) > 1e-10:
                    steps += 1 + steps // 50
            return f"{base} {method} --dt {100 / steps}"

        fixed = [cheapest(f"--method sdc --corrections {s} --nodes {n}") for s, n in ((7, 6), (8, 6), (8, 5), (9, 7))]
        chosen, *others = in_turn(f"{base} --max-drift 1e-10", *fixed, rounds=3)
        ratio = chosen.seconds / min(run.seconds for run in others)
        print(
            f"--max-drift 1e-10 on {backend}: worst drift {worst(chosen):.1e}, {ratio:.2f} times the best fixed setting's time"
        )


def step_control() -> None:
    flags = "--rtol 1e-10 --backend cpu --monitor-every 0"
    small, large = in_turn(f"{grid(64, 64, 32)} {flags}", f"{grid(640, 64, 32)} {flags}", rounds=3)
    print(
        f"under step control, ten times the members: {large.seconds / small.seconds:.2f} times as long,",
        f"in {large.megabytes:.0f} MB against {small.megabytes:.0f}",
    )
    # A member's steps are in proportion to its frequency.
    Path("wave.toml").write_text("[state]\nq = 1\np = 0\n[parameters]\nw = 1\n[equations]\nq = 'w*p'\np = '-w*q'\n")
    for name, rates in (("even", [1] * 200_000), ("mixed", [1] * 1000 + [1000] + [1] * 198_999), ("alone", [1000])):
        Path(f"{name}.csv").write_text("w\n" + "".join(f"{rate}\n" for rate in rates))
    for backend in ("cpu", "gpu"):
        base = f"wave.toml --t-end 300 --rtol 1e-10 --method taylor --verify 0 --backend {backend} --members"
        runs = in_turn(*(f"{base} {name}.csv" for name in ("even", "mixed", "alone")), rounds=3)
        even, mixed, alone = (run.summary["seconds"]["integrate"] for run in runs)
        print(
            f"one of 200,000 members with {runs[1].summary['steps'] / runs[0].summary['steps']:.0f} times the steps, on {backend}:",
            f"{mixed / even:.2f} times as long; that member alone takes {alone / even:.2f}",
        )


def write_community(species: int, path: str) -> None:
    """A dense, stable Lotka-Volterra system."""
    draw, lines = random.Random(1).gauss, ["positive = true"]
    for i in range(species):
        terms = "".join(f" + {draw(0, 0.3) / species**0.5 - (i == j)!r}*x{j}" for j in range(species))
        lines += [f"state.x{i} = 0.5", f"equations.x{i} = 'x{i}*(1{terms})'"]
    Path(path).write_text("\n".join(lines))


def start_up() -> None:
    for species in (64, 128):
        write_community(species, "dense.toml")
        for method in ("--rtol 1e-9", "--rtol 1e-9 --method rosenbrock", "--dt 0.1"):
            (run,) = in_turn(f"dense.toml --grid x0=0.1:1:64 --t-end 1 --backend cpu {method}", rounds=3)
            print(f"start-up for {species} dense species with {method}: {run.summary['seconds']['setup']:.2f} s")


def audit() -> None:
    """What the audit, its indicator and the pilot of the default step add to sweeps of about a second and more."""
    for species in (11, 64):
        write_community(species, f"{species}.toml")
    for name, members, chosen in (
        (
            "the README's first sweep, at twice the members",
            "lv-bihamiltonian --grid u1=0.5:1.5:128 --grid u2=1.4:2.4:64",
            "--dt 0.01",
        ),
        ("Kahan's method", f"{grid(32, 32, 32)} --method kahan", ""),
        ("step control", f"{grid(64, 64, 32)} --rtol 1e-10", ""),
        ("Lorenz", "lorenz --grid rho=20:30:16000", "--dt 0.01"),
        ("one member", "lv-reversible --t-end 40000", "--dt 0.01"),
        ("11 species", "11.toml --grid x0=0.1:1:3000 --t-end 30", "--dt 0.01"),
        ("64 species", "64.toml --grid x0=0.1:1:32 --t-end 7", "--dt 0.01"),
    ):
        audited, bare = in_turn(f"{members} --backend cpu", f"{members} --backend cpu {chosen} --audit 0")
        apart = (
            audited.summary["seconds"]["audit"] + audited.summary["seconds"]["setup"] - bare.summary["seconds"]["setup"]
        )
        print(
            f"{name}: {bare.seconds:.2f} s, and {audited.seconds / bare.seconds:.3f} times that with the audit;",
            f"the pilot and the audit themselves take {apart / bare.seconds:.1%}",
        )


def device() -> None:
    """How busy a GPU is kept, how long its dispatches get, and what saving costs."""
    seconds = sweep(f"{grid(200, 200, 100)} --t-end 0.1 --backend gpu --no-members").summary["seconds"]
    print(
        f"4 million members of ten steps: the device has work {seconds['device']['busy'] / seconds['integrate']:.0%} of the time"
    )
    Path("k.toml").write_text(
        "[state]\nx = 1\ny = 1\n[parameters]\nk = 0\n[equations]\nx = 'k*x^2 - x*y + x'\ny = 'x*y - y'\n"
    )
    flags = "--grid k=300,250,200,150,0 --grid x=1.1:1.5:16384 --t-end 40 --dt 0.01 --batch 16384 --backend gpu"
    longest = sweep(f"k.toml {flags}").summary["seconds"]["device"]["longest_dispatch"]
    print(f"four batches that fail at once, and then one that does not: the longest dispatch takes {longest:.2f} s")
    base = f"{grid(8, 8, 8)} --dt 0.01 --backend gpu --out run --force --no-report"
    plain, saving = (
        min(sweep(command).summary["seconds"]["integrate"] for _ in range(5))
        for command in (base, f"{base} --save-interval 0.1")
    )
    print(f"1,001 saves of 512 members of 10,000 steps: the integration takes {saving / plain:.2f} times as long")


def events() -> None:
    model = (DRIFTGRID.parents[2] / "models/lv-bihamiltonian.toml").read_text()
    Path("watched.toml").write_text(f"{model}\n[[events]]\nname = 'never'\nwhen = 'u1 > 1e6'\nstop = true\n")
    plain = f"{grid(32, 32, 32)} --method taylor --rtol 7e-11 --atol 7e-11 --backend cpu --monitor-every 0 --threads 1"
    runs = in_turn(plain, plain.replace("lv-bihamiltonian", "watched.toml"), rounds=10)
    without, watched = (run.summary["seconds"]["integrate"] for run in runs)
    print(f"a condition that never fires: the drift benchmark takes {watched / without:.2f} times as long")


def worst(run: Run) -> float:
    failed = run.summary["status"]["ok"] < run.summary["members"]
    return 1.0 if failed else max(invariant["max"]["max"] for invariant in run.summary["invariants"].values())


def series() -> None:
    """Both runs pass a million rows. One has them all in its table, and the other goes round a thousand."""
    for rows in (1000, 1_000_000):
        lines = (f"{row},{row % 1000 * 7 % 10}\n" for row in range(rows))
        Path(f"{rows}.csv").write_text("day,food\n" + "".join(lines))
        forcing = f"forcing.food = {{ file = '{rows}.csv', repeat = {rows} }}"
        Path(f"{rows}.toml").write_text(f"state.x = 1\nparameters.k = 1\nequations.x = 'food - k*x'\n{forcing}")
    flags = "--grid k=0.1:0.2:64 --t-end 1e6 --rtol 1e-9 --backend cpu --audit 0"
    short, long = (
        run.summary["seconds"]["integrate"] for run in in_turn(f"1000.toml {flags}", f"1000000.toml {flags}")
    )
    print(f"a forcing of a million rows: the integration takes {long / short:.2f} times as long as with a thousand")


def main() -> None:
    every = (
        growth,
        ten_million,
        hundred_million,
        trajectories,
        tables,
        budget,
        step_control,
        start_up,
        audit,
        device,
        events,
        series,
    )
    parts = {part.__name__: part for part in every}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown: {', '.join(unknown)}. The parts are {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or parts:
            parts[name]()
            sys.stdout.flush()


if __name__ == "__main__":
    main()
