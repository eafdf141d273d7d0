//! Verdicts under changes that must not matter: the units, the order of the states, the start time, and an added state.
//!
//! `DRAWS=1000 cargo test invariance` runs more of them.

use crate::common::*;

/// A model whose states are A, B and C, and whose time is T. The right values are published, or by SciPy or heyoka.
struct Known {
    states: &'static [(f64, &'static str)],
    /// A state gains 1 at multiples of this time.
    dosed_every: Option<f64>,
    t_end: f64,
    regime: &'static str,
    period: Option<f64>,
}

const fn known(states: &'static [(f64, &'static str)], t_end: f64, regime: &'static str, period: Option<f64>) -> Known {
    Known { states, dosed_every: None, t_end, regime, period }
}

const KNOWN: [Known; 11] = [
    known(&[(1.0, "A*(1 - A/4) - A*B/(1 + A)"), (1.0, "B*(A/(1 + A) - 1/2)")], 1000.0, "periodic", Some(18.43629396)),
    known(&[(1.0, "A*(1 - A/2) - A*B/(1 + A)"), (1.0, "B*(A/(1 + A) - 1/2)")], 1000.0, "steady", None),
    known(&[(2.0, "A - A*B"), (1.0, "A*B - B")], 100.0, "periodic", Some(6.608482671235)),
    known(&[(1.0, "-B - C"), (1.0, "A + 0.2*B"), (0.0, "0.2 + C*(A - 3.5)")], 1500.0, "periodic", Some(11.545218288)),
    known(&[(1.0, "-B - C"), (1.0, "A + 0.2*B"), (0.0, "0.2 + C*(A - 4)")], 3000.0, "periodic", Some(23.177001056)),
    known(&[(1.0, "10*(B - A)"), (1.0, "A*(28 - C) - B"), (1.0, "A*B - 8/3*C")], 300.0, "chaotic", None),
    known(
        &[
            (0.06, "0.02 - 476*(1 + 0.08*C)*A*B - 0.02*A"),
            (0.001, "476*(1 + 0.08*C)*A*B - 28.02*B"),
            (0.0, "2*pi*cos(2*pi*T)"),
        ],
        1000.0,
        "periodic",
        Some(2.0),
    ),
    known(&[(0.0, "-A + sin(T) + sin(T/2)")], 300.0, "periodic", Some(12.566370614)),
    known(&[(0.0, "-A + sin(T) + sin(sqrt(2)*T)")], 300.0, "undecided", None),
    known(&[(0.0, "B"), (0.0, "-A - B + cos(C)"), (0.0, "1.4")], 200.0, "periodic", Some(4.487989505)),
    Known { dosed_every: Some(24.0), ..known(&[(0.0, "-2*A"), (0.0, "2*A - 1.2*B")], 239.0, "periodic", Some(24.0)) },
];

/// The equations of a state Z on which nothing depends.
const ADDED: [&str; 4] = ["-Z", "A - Z", "A*A", "1"];

/// The model in other units and another order, with its flags, and the unit of its time.
fn changed(known: &Known, random: &mut Random) -> (String, String, f64) {
    let mut states: Vec<(char, f64, &str)> =
        "ABC".chars().zip(known.states).map(|(name, &(x, f))| (name, x, f)).collect();
    states.extend(ADDED.get((6.0 * random.unit()) as usize).map(|&f| ('Z', 0.5, f)));
    let units: Vec<f64> = states.iter().map(|_| 10f64.powf(12.0 * random.unit() - 6.0)).collect();
    let time = 10f64.powf(8.0 * random.unit() - 4.0);
    let t_start = time * known.t_end * (4.0 * random.unit() - 2.0);
    let in_new_units = |formula: &str| {
        let mut formula = formula.replace('T', &format!("((t - ({t_start:e}))/{time:e})"));
        for ((name, ..), unit) in states.iter().zip(&units) {
            formula = formula.replace(*name, &format!("({}/{unit:e})", name.to_ascii_lowercase()));
        }
        formula
    };

    let mut lines: Vec<(f64, String)> = Vec::new();
    for (&(name, start, formula), unit) in states.iter().zip(&units) {
        let name = name.to_ascii_lowercase();
        let rate = format!("{:e}*({})", unit / time, in_new_units(formula));
        lines.push((random.unit(), format!("state.{name} = {:e}\nequations.{name} = '{rate}'\n", start * unit)));
    }
    lines.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut text: String = lines.into_iter().map(|(_, line)| line).collect();
    if let Some(every) = known.dosed_every {
        text += &format!("[[events]]\nname = 'dose'\nevery = {:e}\nset.a = 'a + {:e}'\n", every * time, units[0]);
    }
    (text, format!("--t-start={t_start:e} --t-end={:e}", t_start + time * known.t_end), time)
}

#[test]
fn statuses_counts_periods_and_regimes_do_not_depend_on_how_a_model_is_written() {
    let draws: u64 = std::env::var("DRAWS").map_or(66, |count| count.parse().unwrap());
    let flags = format!("--observe regime --rtol 1e-10 {CPU}");
    let mut faults = Vec::new();
    for seed in 0..draws {
        let known = &KNOWN[seed as usize % KNOWN.len()];
        let (text, span, time) = changed(known, &mut Random(seed));
        // The number of peaks scatters in chaos, and depends on round-off at rest.
        let peaks = if known.regime == "periodic" { "--peaks a" } else { "" };
        let Swept { members, err, .. } =
            Scratch::with_model(&text).sweep_with_help(&format!("m.toml {span} {flags} {peaks}"));
        let period = members.texts("period")[0].parse::<f64>().ok().map(|period| period / time);
        let has_period = match (period, known.period) {
            (Some(found), Some(exact)) => (found - exact).abs() < 1e-5 * exact,
            (found, exact) => found == exact,
        };
        let has_counts = peaks.is_empty() || {
            let (plain, plain_span, _) = changed(known, &mut Random(u64::MAX - 1));
            let other =
                Scratch::with_model(&plain).sweep_with_help(&format!("m.toml {plain_span} {flags} {peaks} --audit 0"));
            let counts = ["peak_count", "dose_count"].into_iter().take(1 + usize::from(known.dosed_every.is_some()));
            counts.into_iter().all(|count| members.number(count) == other.members.number(count))
        };
        let is_right =
            members.texts("status") == ["ok"] && members.texts("regime") == [known.regime] && has_period && has_counts;
        if !is_right || err.contains("not accurate") {
            faults.push(format!("seed {seed}: {span}\n{text}{members:?} {err}"));
        }
    }
    assert!(faults.is_empty(), "{} of {draws}:\n{}", faults.len(), faults.join("\n"));
}
