//! Random pulses and random periodic conditions, against closed forms.
//!
//! `DRAWS=1000 cargo test pulses -- --nocapture` runs more of them, and prints the counts.

use crate::common::*;
use driftgrid::{Backend, Corrector, Ensemble, Method, Model, Status, Sweep};
use std::f64::consts::{PI, TAU};

fn between(random: &mut Random, lo: f64, hi: f64) -> f64 {
    lo + (hi - lo) * random.unit()
}

fn decades(random: &mut Random, lo: f64, hi: f64) -> f64 {
    10f64.powf(between(random, lo, hi))
}

fn pick<T: Clone>(random: &mut Random, choices: &[T]) -> T {
    choices[(random.unit() * choices.len() as f64) as usize].clone()
}

/// A pulse in s, and its integral from `from` to `to`. Both ends are at least 100 from the pulse.
fn shape(random: &mut Random, from: f64, to: f64) -> (String, f64) {
    let length = between(random, 1.0, 10.0);
    let root = |s: f64| s / (1.0 + s * s).sqrt();
    let shapes = [
        ("exp(-s^2)".to_owned(), PI.sqrt()),
        // The integral of exp(-s^4) is twice the gamma function of 5/4.
        ("exp(-s^4)".to_owned(), 2.0 * 0.906_402_477_055_477),
        ("1e30*exp(-s^2 - 30*ln(10))".to_owned(), PI.sqrt()),
        (format!("(tanh(s) - tanh(s - {length}))/2"), length),
        ("1 - tanh(s)^2".to_owned(), 2.0),
        ("2/(exp(s) + exp(-s))".to_owned(), PI),
        ("exp(-s)/(1 + exp(-s))^2".to_owned(), 1.0),
        (format!("1/(1 + exp(-s))/(1 + exp(s - {length}))"), length / (1.0 - (-length).exp())),
        ("exp(-s - exp(-s))".to_owned(), 1.0),
        ("1/(1 + s^2)".to_owned(), to.atan() - from.atan()),
        ("1/(1 + s^8)".to_owned(), PI / 4.0 / (PI / 8.0).sin()),
        ("(1 + s^2)^-1.5".to_owned(), root(to) - root(from)),
    ];
    pick(random, &shapes)
}

/// Gives the sweep a random back end, method and tolerance. Returns that tolerance too.
fn under_control(random: &mut Random, model: &str) -> (Sweep, f64) {
    let sweep = Sweep::new(Model::parse(model).unwrap(), Ensemble::new()).threads(1).audit(0);
    let backend = if random.unit() < 0.2 { Backend::Reference } else { Backend::Cpu };
    let rtol = decades(random, -10.0, -6.0);
    let sweep = sweep.backend(backend).rtol(rtol);
    let methods =
        [None, None, Some(Method::Rosenbrock), Some(Method::sdc(7, 6)), Some(Method::cdc(2, 7, Corrector::Linear))];
    (pick(random, &methods).map_or(sweep.clone(), |method| sweep.method(method)), rtol)
}

/// The named outputs of the sweep's one member, which are NaN unless it is `ok`.
fn outputs<const N: usize>(sweep: &Sweep, names: [&str; N]) -> [f64; N] {
    let mut values = [f64::NAN; N];
    let read = |member: &driftgrid::Member| {
        if member.status() == Status::Ok {
            values = names.map(|name| member.result(name).unwrap_or(f64::NAN));
        }
    };
    sweep.run_with(read).unwrap();
    values
}

/// A pulse of area 1 in the time, or in a state that moves evenly or speeds up. Returns what is wrong.
fn pulse(random: &mut Random) -> Option<String> {
    let span = decades(random, -3.0, 5.0);
    let place = span * between(random, 0.15, 0.85);
    let width = span * decades(random, -8.0, -3.0);
    let (formula, area) = shape(random, -place / width, (span - place) / width);
    // z runs from 0 to the span's length.
    let (driver, speed) = pick(random, &[("t", "1".to_owned()), ("z", "1".to_owned()), ("z", format!("2*t/{span:e}"))]);
    let start = pick(random, &[0.0, 1.0]);
    let model = format!(
        "state = {{ x = {start:e}, z = 0 }}\ndefinitions.s = '({driver} - {place:e})/{width:e}'\n\
        equations = {{ x = '{speed}*({formula})/{:e}', z = '{speed}' }}",
        area * width
    );
    let (sweep, rtol) = under_control(random, &model);
    let [found] = outputs(&sweep.span(0.0, span), ["x_final"]);
    // The time itself is rounded, which blurs the narrowest pulses.
    let allowed = 200.0 * rtol + 1e3 * f64::EPSILON * span / width;
    let is_right = (found - start - 1.0).abs() <= allowed;
    (!is_right).then(|| format!("found {found} at {rtol:e} for\n{model}"))
}

/// A condition that holds for a random share of each period, and that no state's motion shows. Returns what is wrong.
fn condition(random: &mut Random) -> Option<String> {
    let period = decades(random, -3.0, 3.0);
    let periods = decades(random, 0.0, 2.3).round();
    // The condition holds within `half` of each peak of the cosine. The peaks lie at the `phase` of each period.
    let half = PI * decades(random, -4.0, -0.4);
    let phase = between(random, 1.3, TAU - 1.3);
    let angle = format!("{:e}*{} - {phase}", TAU / period, pick(random, &["t", "z"]));
    let conditions = [
        format!("cos({angle}) > {}", half.cos()),
        format!("sin(({angle})/2)^2 < {:e}", (half / 2.0).sin().powi(2)),
        format!("exp({:e}*(cos({angle}) - 1)) > exp(-1)", 1.0 / (1.0 - half.cos())),
    ];
    let model = format!(
        "state = {{ x = 1, z = 0 }}\nequations = {{ x = '-x*{:e}', z = '1' }}\n[[events]]\nname = 'e'\nwhen = '{}'",
        1e-3 / period,
        pick(random, &conditions)
    );
    let sweep = if random.unit() < 0.25 {
        // An equal step may hold many periods, or a whole number of them.
        let steps = pick(random, &[1, 7, periods as u32]);
        Sweep::new(Model::parse(&model).unwrap(), Ensemble::new())
            .backend(Backend::Cpu)
            .threads(1)
            .audit(0)
            .steps(steps)
    } else {
        under_control(random, &model).0
    };
    let [count, first] = outputs(&sweep.span(0.0, periods * period), ["e_count", "e_t"]);
    let is_right = count == periods && (first / period - (phase - half) / TAU).abs() < 1e-6;
    (!is_right).then(|| format!("{count} of {periods} firings from {first} for\n{model}"))
}

#[test]
fn no_pulse_and_no_firing_is_missed() {
    let draws: u64 = std::env::var("DRAWS").map_or(150, |count| count.parse().unwrap());
    for (name, draw) in [("pulses", pulse as fn(&mut Random) -> Option<String>), ("conditions", condition)] {
        let fault_of = |seed: u64| draw(&mut Random(seed)).map(|fault| format!("seed {seed}: {fault}"));
        let faults: Vec<String> = (0..draws).filter_map(fault_of).collect();
        println!("{} of {draws} {name} are wrong", faults.len());
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}
