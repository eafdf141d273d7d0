//! The audit on random quadratic systems and steps, against a solution that shares no code with driftgrid.
//!
//! `DRAWS=1000 cargo test draws -- --nocapture` runs more of them, and prints the counts.

use crate::common::*;
use driftgrid::{Backend, Corrector, Ensemble, Method, Model, Status, Sweep};

/// Each term is an equation, two factors and a coefficient. The factor after the last state is 1.
struct Draw {
    terms: Vec<(usize, usize, usize, f64)>,
    start: Vec<f64>,
    positive: bool,
    t_end: f64,
}

fn between(random: &mut Random, lo: f64, hi: f64) -> f64 {
    lo + (hi - lo) * random.unit()
}

fn decades(random: &mut Random, lo: f64, hi: f64) -> f64 {
    10f64.powf(between(random, lo, hi))
}

/// A Lotka-Volterra community, or a damped system with any terms.
fn mild(random: &mut Random) -> Draw {
    let (n, positive) = (2 + (4.0 * random.unit()) as usize, random.unit() < 0.5);
    let mut terms = Vec::new();
    for i in 0..n {
        terms.push((i, i, n, between(random, -0.5, if positive { 2.0 } else { 0.1 })));
        for j in 0..n {
            let (c, other) = (between(random, -1.0, 1.0), (n as f64 * random.unit()) as usize);
            match (positive, j > i) {
                (true, true) => terms.extend([(i, i, j, 2.0 * c), (j, j, i, -2.0 * c * random.unit())]),
                (true, false) => terms.push((i, i, j, -0.1 * c.abs())),
                (false, true) => {
                    terms.extend([(i, j, n, 3.0 * c), (j, i, n, -3.0 * c), (i, j, other, c), (j, i, other, -c)])
                }
                (false, false) => terms.push((i, n, n, 0.2 * c)),
            }
        }
    }
    let start = (0..n).map(|_| between(random, if positive { 0.1 } else { -2.0 }, 2.0)).collect();
    Draw { terms, start, positive, t_end: decades(random, 0.5, 1.7) }
}

/// One more state relaxes quickly to the square of the first, and damps the second.
fn stiff(random: &mut Random) -> Draw {
    let (mut draw, rate) = (mild(random), decades(random, 1.5, 3.5));
    let n = draw.start.len();
    for (_, a, b, _) in &mut draw.terms {
        [*a, *b] = [*a, *b].map(|factor| if factor == n { n + 1 } else { factor });
    }
    draw.terms.extend([(n, 0, 0, rate), (n, n, n + 1, -rate), (1, 1, n, -0.1)]);
    draw.start.push(random.unit());
    draw
}

/// Lorenz's system or Rössler's, over a span from short to far beyond prediction.
fn chaotic(random: &mut Random) -> Draw {
    let (rho, c) = (between(random, 25.0, 45.0), between(random, 5.0, 9.0));
    let lorenz = vec![
        (0, 1, 3, 10.0),
        (0, 0, 3, -10.0),
        (1, 0, 3, rho),
        (1, 0, 2, -1.0),
        (1, 1, 3, -1.0),
        (2, 0, 1, 1.0),
        (2, 2, 3, -8.0 / 3.0),
    ];
    let rossler = vec![
        (0, 1, 3, -1.0),
        (0, 2, 3, -1.0),
        (1, 0, 3, 1.0),
        (1, 1, 3, 0.2),
        (2, 3, 3, 0.2),
        (2, 0, 2, 1.0),
        (2, 2, 3, -c),
    ];
    let (terms, time) = if random.unit() < 0.5 { (lorenz, 1.0) } else { (rossler, 8.0) };
    let start = (0..3).map(|_| between(random, 0.0, 5.0)).collect();
    Draw { terms, start, positive: false, t_end: time * decades(random, 0.3, 2.0) }
}

/// Any of those, with each state and the time in units of its own.
fn badly_scaled(random: &mut Random) -> Draw {
    let mut draw = [mild, stiff, chaotic][(3.0 * random.unit()) as usize](random);
    let units: Vec<f64> = draw.start.iter().map(|_| decades(random, -9.0, 9.0)).chain([1.0]).collect();
    let time = decades(random, -4.0, 4.0);
    draw.terms.iter_mut().for_each(|(i, a, b, c)| *c *= units[*i] / (units[*a] * units[*b] * time));
    draw.start.iter_mut().zip(&units).for_each(|(x, unit)| *x *= unit);
    Draw { t_end: draw.t_end * time, ..draw }
}

impl Draw {
    fn model(&self) -> Model {
        let n = self.start.len();
        let factor = |j: usize| if j == n { String::new() } else { format!("*x{j}") };
        let mut text = format!("positive = {}\n", self.positive);
        for (i, x) in self.start.iter().enumerate() {
            let own = self.terms.iter().filter(|term| term.0 == i);
            let terms: Vec<String> = own.map(|&(_, a, b, c)| format!("({c:e}){}{}", factor(a), factor(b))).collect();
            text += &format!("state.x{i} = {x:e}\nequations.x{i} = '{}'\n", terms.join(" + "));
        }
        Model::parse(&text).unwrap()
    }

    /// The state at `t_end`, and the largest size that each state has had, by a Taylor series of order 20 whose
    /// last terms are under 1e-16 of each state. It is `None` if the solution blows up, or takes too many steps.
    fn solve(&self, start: &[f64], t_end: f64) -> Option<[Vec<f64>; 2]> {
        const ORDER: usize = 20;
        let (n, mut u, mut t, mut h) = (start.len(), start.to_vec(), 0.0, t_end / 1e6);
        let mut largest: Vec<f64> = u.iter().map(|x| x.abs()).collect();
        for _ in 0..100_000 {
            let mut series = vec![[0.0; ORDER + 1]; n + 1];
            series.iter_mut().zip(u.iter().chain([&1.0])).for_each(|(terms, &x)| terms[0] = x);
            for k in 0..ORDER {
                for &(i, a, b, c) in &self.terms {
                    let product: f64 = (0..=k).map(|m| series[a][m] * series[b][k - m]).sum();
                    series[i][k + 1] += h * c * product / (k + 1) as f64;
                }
            }
            let reach = |terms: &[f64; ORDER + 1], k: usize| {
                ((1e-16 * terms[0].abs().max(terms[1].abs()) + 1e-300) / terms[k].abs()).powf(1.0 / k as f64)
            };
            let share = series[..n]
                .iter()
                .fold(2.0, |share, terms| reach(terms, ORDER).min(reach(terms, ORDER - 1)).min(share));
            let (share, is_last) = (share.min((t_end - t) / h), share >= (t_end - t) / h);
            for ((x, terms), largest) in u.iter_mut().zip(&series).zip(&mut largest) {
                *x = terms.iter().rev().fold(0.0, |sum, term| sum * share + term);
                *largest = largest.max(x.abs());
            }
            (t, h) = (t + share * h, share * h);
            if !u.iter().all(|x| x.abs() < 1e60) || is_last {
                return u.iter().all(|x| x.abs() < 1e60).then_some([u, largest]);
            }
        }
        None
    }
}

fn error(found: &[f64], [exact, sizes]: &[Vec<f64>; 2]) -> f64 {
    largest((0..exact.len()).map(|j| (found[j] - exact[j]) / sizes[j]))
}

/// The final state of a member that is `ok`, and the summary.
fn run(sweep: &Sweep) -> (Option<Vec<f64>>, serde_json::Value) {
    let mut state = None;
    let summary = sweep.run_with(|member| state = (member.status() == Status::Ok).then(|| member.state().to_vec()));
    (state, serde_json::json!(summary.unwrap()))
}

#[test]
fn a_large_error_always_draws_a_warning_and_a_small_one_never() {
    let draws: u64 = std::env::var("DRAWS").map_or(48, |count| count.parse().unwrap());
    // Errors over 1e-2, between, and under 1e-5; each without a warning and with one.
    let (mut counts, mut chaotic_runs, mut faults) = ([[0; 2]; 3], 0, Vec::new());
    let solvable = (0..).filter_map(|seed| {
        let mut random = Random(seed);
        let draw = [mild, stiff, chaotic, badly_scaled][seed as usize % 4](&mut random);
        draw.solve(&draw.start, draw.t_end).map(|exact| (seed, random, draw, exact))
    });
    for (seed, mut random, draw, exact) in solvable.take(draws as usize) {
        let methods = [
            Method::Kahan,
            Method::default(),
            Method::cdc(2, 7, Corrector::Linear),
            Method::sdc(7, 6),
            Method::composition(6),
            Method::Rosenbrock,
        ];
        let sweep = Sweep::new(draw.model(), Ensemble::new()).backend(Backend::Cpu).threads(1).span(0.0, draw.t_end);
        let sweep = match methods.get((7.0 * random.unit()) as usize) {
            Some(&method) => sweep.method(method).dt(draw.t_end / decades(&mut random, 0.7, 4.7).round()),
            None => sweep.rtol(decades(&mut random, -10.0, -1.0)),
        };
        let (found, summary) = run(&sweep);
        let mut error_of_run = found.map_or(f64::INFINITY, |found| error(&found, &exact));
        if summary["accuracy"]["chaotic"] == 1 {
            // The claim must be true: a change of 1e-10 in the start shows in the end. The error is then the horizon's.
            let nudged: Vec<f64> = draw.start.iter().zip(1..).map(|(x, j)| x * (1.0 + 1e-10 / f64::from(j))).collect();
            assert!(
                draw.solve(&nudged, draw.t_end).is_none_or(|[moved, _]| error(&moved, &exact) > 1e-5),
                "seed {seed}"
            );
            let horizon = summary["accuracy"]["compared_at"].as_f64().unwrap();
            let early = run(&sweep.span(0.0, horizon).audit(0)).0;
            error_of_run =
                early.map_or(f64::INFINITY, |found| error(&found, &draw.solve(&draw.start, horizon).unwrap()));
            chaotic_runs += 1;
        }
        let warned = summary["warnings"].to_string().contains("the audit found");
        // That the reference took a step is a matter of speed.
        let is_alarm = |warning: &serde_json::Value| !warning.to_string().contains("slow reference");
        let class = usize::from(error_of_run <= 1e-2) + usize::from(error_of_run < 1e-5);
        counts[class][usize::from(warned)] += 1;
        if (class == 0 && !warned) || (class == 2 && summary["warnings"].as_array().unwrap().iter().any(is_alarm)) {
            faults
                .push(format!("seed {seed}: error {error_of_run:e}, {} {}", summary["accuracy"], summary["warnings"]));
        }
    }
    println!("[silent, warned] for errors over 1e-2, between, and under 1e-5: {counts:?}; {chaotic_runs} chaotic");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(counts[0][1] > draws / 8 && counts[2][0] > draws / 8 && chaotic_runs > 0);
}
