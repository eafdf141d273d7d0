//! The audit on random systems that are not quadratic, with pulses, events and starts from 0. Every column and some saved states are
//! held against the classical Runge-Kutta method, which shares no code with driftgrid.
//!
//! `DRAWS=1000 cargo test draws -- --nocapture` runs more of them, and prints the counts.

use crate::common::*;
use std::collections::BTreeMap;

/// Doses and saves come at multiples of the span divided by this.
const PARTS: usize = 20;

/// State i has the rate: the sum over j of `links[i][j]` times a shape of x_j, less `loss[i]` x_i. The first also gets a pulse.
struct Draw {
    links: Vec<Vec<f64>>,
    shapes: Vec<usize>,
    loss: Vec<f64>,
    start: Vec<f64>,
    t_end: f64,
    /// The height, the time and the width.
    pulse: [f64; 3],
    /// The second state gains this in every fourth part of the span.
    dose: f64,
    /// An event fires when the first state rises above this.
    level: f64,
    stops: bool,
}

/// A function of X, as text and as code.
type Shape = (&'static str, fn(f64) -> f64);

const SHAPES: [Shape; 4] =
    [("X", |x| x), ("sin(X)", f64::sin), ("tanh(2*X)", |x| (2.0 * x).tanh()), ("X/(1 + X^2)", |x| x / (1.0 + x * x))];

/// The columns of a run by name. A saved state is named with the number of its part.
type Columns = BTreeMap<String, f64>;

impl Draw {
    fn new(random: &mut Random) -> Self {
        let mut between = |lo: f64, hi: f64| lo + (hi - lo) * random.unit();
        let n = between(2.0, 5.0) as usize;
        let mut links = vec![vec![0.0; n]; n];
        let pairs: Vec<(usize, usize)> = (1..n).map(|i| (i, between(0.0, i as f64) as usize)).collect();
        for (i, j) in pairs {
            links[i][j] = between(0.5, 4.0);
            links[j][i] = between(-4.0, 0.5);
        }
        let t_end = 10f64.powf(between(0.5, 1.6));
        let width = t_end * 10f64.powf(between(-3.3, -1.0));
        Self {
            links,
            shapes: (0..n).map(|_| between(0.0, 4.0) as usize).collect(),
            loss: (0..n).map(|_| 10f64.powf(between(-1.5, 0.3))).collect(),
            start: (0..n).map(|_| between(-2.0, 2.0).max(0.0)).collect(),
            t_end,
            pulse: [between(0.2, 2.0) / width, between(0.05, 0.95) * t_end, width],
            dose: between(-1.0, 1.0).max(0.0),
            level: between(0.05, 1.0),
            stops: between(0.0, 1.0) < 0.25,
        }
    }

    fn model(&self) -> String {
        let mut text = String::new();
        for (i, links) in self.links.iter().enumerate() {
            let term = |(j, link): (usize, &f64)| {
                format!(" + ({link:e})*{}", SHAPES[self.shapes[j]].0.replace('X', &format!("x{j}")))
            };
            let mut rate = format!("-{:e}*x{i}", self.loss[i]);
            rate.extend(links.iter().enumerate().filter(|(_, link)| **link != 0.0).map(term));
            if i == 0 {
                let [height, time, width] = self.pulse;
                rate += &format!(" + {height:e}*exp(-((t - {time:e})/{width:e})^2)");
            }
            text += &format!("state.x{i} = {:e}\nequations.x{i} = '{rate}'\n", self.start[i]);
        }
        let part = self.t_end / PARTS as f64;
        text += &format!(
            "[[events]]\nname = 'dose'\nevery = {:e}\nfrom = {part:e}\nset.x1 = 'x1 + {:e}'\n",
            4.0 * part,
            self.dose
        );
        text + &format!("[[events]]\nname = 'high'\nwhen = 'x0 > {:e}'\nstop = {}\n", self.level, self.stops)
    }

    fn rates(&self, t: f64, u: &[f64]) -> Vec<f64> {
        let shaped: Vec<f64> = u.iter().zip(&self.shapes).map(|(&x, &shape)| SHAPES[shape].1(x)).collect();
        let rate =
            |i: usize| self.links[i].iter().zip(&shaped).map(|(link, x)| link * x).sum::<f64>() - self.loss[i] * u[i];
        let mut rates: Vec<f64> = (0..u.len()).map(rate).collect();
        let [height, time, width] = self.pulse;
        rates[0] += height * (-((t - time) / width).powi(2)).exp();
        rates
    }

    fn step(&self, t: f64, u: &[f64], h: f64) -> Vec<f64> {
        let along = |k: &[f64], share: f64| -> Vec<f64> { u.iter().zip(k).map(|(x, k)| x + share * h * k).collect() };
        let k1 = self.rates(t, u);
        let k2 = self.rates(t + h / 2.0, &along(&k1, 0.5));
        let k3 = self.rates(t + h / 2.0, &along(&k2, 0.5));
        let k4 = self.rates(t + h, &along(&k3, 1.0));
        (0..u.len()).map(|j| u[j] + h / 6.0 * (k1[j] + 2.0 * k2[j] + 2.0 * k3[j] + k4[j])).collect()
    }

    /// The length of the step from `u` at which the first state reaches the level. A step of h has passed it.
    fn time_to_level(&self, t: f64, u: &[f64], h: f64) -> f64 {
        let (mut low, mut high) = (0.0, h);
        for _ in 0..50 {
            let middle = f64::midpoint(low, high);
            *(if self.step(t, u, middle)[0] > self.level { &mut high } else { &mut low }) = middle;
        }
        high
    }

    /// The columns, with this many steps in each part of the span.
    fn solve(&self, steps_in_part: usize) -> Columns {
        let n = self.start.len();
        let mut columns = Columns::from([("high_count".to_owned(), 0.0), ("dose_count".to_owned(), 0.0)]);
        let mut u = self.start.clone();
        let (mut least, mut most, mut integral) = (u.clone(), u.clone(), vec![0.0; n]);
        let mut t = 0.0;
        let fire = |columns: &mut Columns, event: &str, t: f64| {
            *columns.get_mut(&format!("{event}_count")).unwrap() += 1.0;
            columns.entry(format!("{event}_t")).or_insert(t);
        };
        for step in 1..=PARTS * steps_in_part {
            let mut h = self.t_end * step as f64 / (PARTS * steps_in_part) as f64 - t;
            let crosses = u[0] <= self.level && self.step(t, &u, h)[0] > self.level;
            if crosses {
                let to_level = self.time_to_level(t, &u, h);
                fire(&mut columns, "high", t + to_level);
                h = if self.stops { to_level } else { h };
            }
            let next = self.step(t, &u, h);
            let [first, last] = [self.rates(t, &u), self.rates(t + h, &next)];
            for j in 0..n {
                let turns = first[j] * last[j] < 0.0;
                let extreme = if turns { u[j] + h * first[j].powi(2) / (2.0 * (first[j] - last[j])) } else { next[j] };
                least[j] = least[j].min(extreme).min(next[j]);
                most[j] = most[j].max(extreme).max(next[j]);
                integral[j] += h * (u[j] + next[j]) / 2.0 + h * h * (first[j] - last[j]) / 12.0;
            }
            (t, u) = (t + h, next);
            if crosses && self.stops {
                break;
            }
            if step % steps_in_part == 0 {
                let part = step / steps_in_part;
                if part % 4 == 1 {
                    fire(&mut columns, "dose", t);
                    u[1] += self.dose;
                    most[1] = most[1].max(u[1]);
                }
                columns.extend((0..n).map(|j| (format!("x{j}_{part}"), u[j])));
            }
        }
        for j in 0..n {
            let values = [("final", u[j]), ("min", least[j]), ("max", most[j]), ("mean", integral[j] / t)];
            columns.extend(values.map(|(suffix, value)| (format!("x{j}_{suffix}"), value)));
        }
        columns.insert("t_final".to_owned(), t);
        columns
    }
}

/// The largest relative error. That of a state is relative to its largest size. An event that has no time might come at the end.
fn error(found: &Columns, exact: &Columns) -> f64 {
    let names = exact.keys().chain(found.keys());
    largest(names.filter_map(|name| {
        let (owner, suffix) = name.split_once('_').unwrap();
        let value = |columns: &Columns| columns.get(name).copied().or((suffix == "t").then(|| columns["t_final"]));
        let (found, expected) = (value(found)?, value(exact)?);
        let size = match exact.get(&format!("{owner}_max")) {
            Some(most) => most.abs().max(exact[&format!("{owner}_min")].abs()),
            None if suffix == "count" => expected.max(1.0),
            None => expected,
        };
        Some(if found == expected { 0.0 } else { (found - expected) / size })
    }))
}

/// The columns of a sweep that has just been made, with its saved states if it `has_saves`.
fn columns_of(scratch: &Scratch, members: &Table, exact: &Columns, has_saves: bool, t_end: f64) -> Columns {
    let is_result = |name: &&String| name.contains('_') && (exact.contains_key(*name) || name.ends_with("_t"));
    let results = members.header.iter().filter(is_result);
    let mut columns: Columns =
        results.filter_map(|name| Some((name.clone(), members.texts(name)[0].parse().ok()?))).collect();
    if has_saves {
        let saved = scratch.table("out/trajectories.csv");
        for state in saved.header.iter().filter(|name| name.starts_with('x')) {
            for (t, x) in saved.numbers("t").into_iter().zip(saved.numbers(state)).skip(1) {
                columns.insert(format!("{state}_{}", (t / t_end * PARTS as f64).round()), x);
            }
        }
    }
    columns
}

#[test]
fn a_large_error_in_any_column_always_draws_a_warning_and_a_small_one_never() {
    let draws: usize = std::env::var("DRAWS").map_or(40, |count| count.parse().unwrap());
    // Errors over 1e-2, between, and under 1e-5; each without a warning and with one.
    let (mut counts, mut faults) = ([[0; 2]; 3], Vec::new());
    let solvable = (0..).filter_map(|seed| {
        let mut random = Random(seed);
        let draw = Draw::new(&mut random);
        let exact = draw.solve(2000);
        (error(&draw.solve(1000), &exact) < 1e-6).then_some((seed, random, draw, exact))
    });
    for (seed, mut random, draw, exact) in solvable.take(draws) {
        let methods = ["kahan", "cdc", "sdc", "rosenbrock", "taylor"];
        let method = methods[(5.0 * random.unit()) as usize];
        let stepping = if random.unit() < 0.5 || method == "kahan" {
            format!("--steps {}", PARTS * 10f64.powf(3.3 * random.unit()) as usize)
        } else {
            format!("--rtol {:e}", 10f64.powf(-1.0 - 9.0 * random.unit()))
        };
        let has_saves = random.unit() < 0.5;
        let saves = if has_saves { format!("--save-interval {:e}", draw.t_end / PARTS as f64) } else { String::new() };
        let range = if random.unit() < 0.5 { "--observe range" } else { "" };
        let flags = format!("m.toml --t-end {:e} --method {method} {stepping} {saves} {range} {CPU}", draw.t_end);

        let scratch = Scratch::with_model(&draw.model());
        let Swept { members, err, .. } = scratch.sweep_with_help(&flags);
        let has_failed = !["ok", "stopped"].contains(&members.texts("status")[0]);
        let found = columns_of(&scratch, &members, &exact, has_saves, draw.t_end);
        let error_of_run = if has_failed { f64::INFINITY } else { error(&found, &exact) };
        let warned = err.contains("the audit found") || err.contains("three different") || err.contains("stalled");
        let class = usize::from(error_of_run <= 1e-2) + usize::from(error_of_run < 1e-5);
        counts[class][usize::from(warned)] += 1;
        if (class == 0 && !warned) || (class == 2 && warned) {
            faults.push(format!("seed {seed}: error {error_of_run:e} with {flags}: {err}\n{}", draw.model()));
        }
    }
    println!("[silent, warned] for errors over 1e-2, between, and under 1e-5: {counts:?}");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(counts[0][1] > draws / 20 && counts[2][0] > draws / 8);
}
