"""Each solver's cheapest setting that meets a workload's accuracy."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from runners import Runner, Setting, Trial

PEERS: dict[str, list[Any]] = {
    "heyoka": [4],
    "Boost odeint": ["runge_kutta_fehlberg78", "runge_kutta_dopri5"],
    "diffrax": ["Dopri8", "Tsit5"],
    "SciPy": ["DOP853"],
}
STIFF_PEERS: dict[str, list[Any]] = {"CVODE": [1e-4, 1e-6, 1e-8], "SciPy": ["LSODA"]}
HEYOKA_BATCHES = [8, 16, 32]

# Flags and order. Each family's cheapest is reported.
OURS: dict[str, list[tuple[str, int]]] = {
    "sdc": [
        (f"--method sdc --corrections {sweeps} --nodes {nodes}", min(sweeps + 3, 2 * nodes))
        for nodes, counts in {3: [3], 4: [4, 5, 6], 5: [6, 7, 8], 6: [7, 8, 9], 7: [9, 11]}.items()
        for sweeps in counts
    ],
    "cdc": [
        (f"--method cdc --corrections {count} --nodes {nodes} --corrector {corrector}", min(2 * count + 2, nodes - 1))
        for count, nodes in [(2, 7), (3, 9), (3, 10), (4, 11)]
        for corrector in ("midpoint", "linear")
    ],
    "composition": [(f"--method composition --order {order}", order) for order in (6, 8)],
}

# Likewise under step control. The peers' tolerances are absolute too for states under 1.
CONTROLLED: dict[str, list[str]] = {
    "taylor": [f"--method taylor --order {order} --rtol {{}} --atol {{}}" for order in (11, 12, 14, 16, 18)],
    "rosenbrock": ["--method rosenbrock --rtol {}"],
    "picked": ["--rtol {}"],
}


class Search:
    def __init__(self, runner: Runner) -> None:
        self.runner, self.cores, self.accuracy = runner, len(runner.cores), runner.workload.accuracy
        self.trials: list[Trial] = []

    def run(self, setting: Setting, error: float | None = None) -> Trial:
        self.trials.append(self.runner.run(setting, self.cores, error))
        return self.trials[-1]

    def fastest(self, trials: list[Trial]) -> Trial | None:
        """The noise of one timing should not pick the winner, so the near ones are timed again, on one core."""
        good = [trial for trial in trials if trial.error <= self.accuracy]
        near = [trial for trial in good if trial.microseconds <= 1.5 * min(other.microseconds for other in good)]

        def retimed(trial: Trial) -> float:
            return self.runner.run(trial.setting, 1, trial.error).microseconds

        rounds = [[retimed(trial) for trial in near] for _ in range(4 if len(near) > 1 else 0)]
        return min(near, key=lambda trial: min((row[near.index(trial)] for row in rounds), default=0), default=None)

    def peer(self, name: str) -> Trial | None:
        """Tightens the tolerance by half decades to the accuracy, and a little beyond: a higher order may be faster."""
        start, family = len(self.trials), name.removeprefix("compact ")
        for variant in (STIFF_PEERS if self.runner.workload.yardstick in STIFF_PEERS else PEERS)[family]:
            tolerance, met = min(1e-4, 1e3 * self.accuracy), 0
            while tolerance > 1e-15 and met < (3 if family == "heyoka" else 1):
                trial = self.run(Setting(name, variant, tolerance))
                met += trial.error <= self.accuracy
                rivals = [other.microseconds for other in self.trials[start:] if other.error <= self.accuracy]
                if trial.microseconds > 1.5 * min(rivals, default=math.inf):
                    break
                tolerance /= 10 if trial.error > 30 * self.accuracy else math.sqrt(10)
        best = self.fastest(self.trials[start:])
        if family == "heyoka" and best:
            best = self.fastest([best, *(self.run(replace(best.setting, variant=batch)) for batch in HEYOKA_BATCHES)])
        return best

    def fewest_steps(self, setting: Setting, order: int, rival: float) -> Trial | None:
        """Closes in on the fewest steps, to 2%. Gives up on a method that would be slower than the rival."""
        failing, best = 0, None
        for _ in range(12):
            trial = self.run(setting)
            if trial.error <= self.accuracy:
                best = trial
            else:
                failing = int(setting.effort)
            factor = min(2.0, max(0.5, (trial.error / self.accuracy) ** (1 / order)))
            steps = max(failing + 1, math.ceil(setting.effort * factor * 1.01))
            if best and steps > 0.98 * best.setting.effort:
                steps = (failing + int(best.setting.effort) + 1) // 2 if failing == setting.effort else steps
                if steps > 0.98 * best.setting.effort:
                    break
            if trial.microseconds * steps / setting.effort > 1.4 * rival and math.isfinite(trial.error):
                break
            setting = replace(setting, effort=steps)
        return best

    def loosest_tolerance(self, setting: Setting) -> Trial | None:
        """Closes in on the loosest tolerance, to which the error is about proportional."""
        good: list[Trial] = []
        for attempt in range(8):
            trial = self.run(setting)
            good += [trial] if trial.error <= self.accuracy else []
            if 0.75 * self.accuracy <= trial.error <= self.accuracy:
                break
            factor = min(30.0, max(0.03, 0.9 * self.accuracy / trial.error))
            if attempt > 0 and not good:
                # In df64 the error falls in stairs, as one more order is computed in pairs.
                factor = min(factor, 0.3)
            setting = replace(setting, effort=float(f"{min(1e-3, max(1e-13, setting.effort * factor)):.2g}"))
        return max(good, key=lambda trial: trial.setting.effort, default=None)

    def ours(self, family: str) -> Trial | None:
        if family in CONTROLLED:
            settings = (Setting("driftgrid cpu", flags, self.accuracy) for flags in CONTROLLED[family])
            return self.fastest([trial for trial in map(self.loosest_tolerance, settings) if trial])
        found: list[Trial] = []
        for flags, order in sorted(OURS[family], key=lambda candidate: -candidate[1]):
            leader = min(found, key=lambda trial: trial.microseconds, default=None)
            steps = leader.setting.effort if leader else max(20, 4 * self.runner.workload.t_end)
            best = self.fewest_steps(
                Setting("driftgrid cpu", flags, steps), order, leader.microseconds if leader else math.inf
            )
            found += [best] if best else []
        return self.fastest(found)

    def confirm(self, family: str, setting: Setting) -> Trial | None:
        """A setting that was found on fewer members, with the steps that these members need."""
        if setting.has_tolerance():
            return self.loosest_tolerance(setting)
        return self.fewest_steps(setting, dict(OURS[family])[setting.variant], math.inf)

    def on_gpu(self, setting: Setting, precision: str) -> Trial | None:
        """The CPU's setting, with more steps if the precision's round-off asks for them."""
        if setting.has_tolerance():
            return self.loosest_tolerance(replace(setting, solver=f"driftgrid gpu {precision}"))
        for extra in (1.0, 1.02, 1.05, 1.1, 1.3):
            trial = self.run(Setting(f"driftgrid gpu {precision}", setting.variant, math.ceil(extra * setting.effort)))
            if trial.error <= self.accuracy:
                return trial
        return None
