//! The shaders on the drift benchmark with CDC, S = 3, beside a plain Rust loop that has the model
//! compiled in. Run with `cargo bench`; it prints ratios within the run.

use driftgrid::{Backend, Corrector, Ensemble, Method, Model, Precision, Sweep};
use rayon::prelude::*;
use std::{array::from_fn, time::Instant};

const GRID: [(&str, f64, f64, usize); 3] = [("u1", 0.5, 1.5, 32), ("u2", 1.4, 2.4, 16), ("u3", 0.25, 0.75, 8)];
const MEMBERS: usize = GRID[0].3 * GRID[1].3 * GRID[2].3;
const NODES: usize = 9;
const CORRECTIONS: usize = 3;
const ROUNDS: usize = 5;

type State = [f64; 3];
/// For each interval, a weight for each node but the first, which is zero.
type Weights = [[f64; NODES - 1]; NODES - 1];

fn axpy(a: f64, x: State, y: State) -> State {
    from_fn(|j| a * x[j] + y[j])
}

fn field([x, y, z]: State) -> State {
    [x * (z - y), y * (x - z + 1.0), z * (y - x - 1.0)]
}

/// Solves (I - h/2 f'(u)) d = r by cofactors.
fn solve([x, y, z]: State, h: f64, r: State) -> State {
    let s = -0.5 * h;
    let m = [
        [1.0 + s * (z - y), -s * x, s * x],
        [s * y, 1.0 + s * (x - z + 1.0), -s * y],
        [-s * z, s * z, 1.0 + s * (y - x - 1.0)],
    ];
    let cross = |a: State, b: State| [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
    let columns = [cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])];
    let inverse = 1.0 / (m[0][0] * columns[0][0] + m[0][1] * columns[0][1] + m[0][2] * columns[0][2]);
    from_fn(|j| inverse * (r[0] * columns[0][j] + r[1] * columns[1][j] + r[2] * columns[2][j]))
}

/// The value and the slope of the k-th Lagrange polynomial.
fn lagrange(k: usize, x: f64) -> (f64, f64) {
    (0..NODES).filter(|&j| j != k).fold((1.0, 0.0), |(value, slope), j| {
        let (factor, rate) = ((x - j as f64) / (k as f64 - j as f64), 1.0 / (k as f64 - j as f64));
        (value * factor, slope * factor + value * rate)
    })
}

fn step<const LINEAR: bool>(u: State, h: f64, [middle, slope]: &[Weights; 2]) -> State {
    let mut node = [0.0; 3];
    let mut nodes: [State; NODES - 1] = from_fn(|_| {
        let at = axpy(1.0, node, u);
        node = axpy(h, solve(at, h, field(at)), node);
        node
    });
    for _ in 0..CORRECTIONS {
        let (old, mut error, mut corrected) = (nodes, [0.0; 3], [0.0; 3]);
        for i in 0..NODES - 1 {
            let combine =
                |row: &[f64; NODES - 1], base: State| (0..NODES - 1).fold(base, |sum, k| axpy(row[k], old[k], sum));
            let (at, rest) = (axpy(1.0, error, combine(&middle[i], u)), combine(&slope[i], [0.0; 3]));
            let change = if LINEAR {
                solve(at, h, axpy(h, field(at), rest))
            } else {
                axpy(h, field(axpy(0.5 * h, field(axpy(1.0, corrected, u)), at)), rest)
            };
            error = axpy(1.0, change, error);
            corrected = axpy(1.0, error, old[i]);
            nodes[i] = corrected;
        }
    }
    axpy(1.0, nodes[NODES - 2], u)
}

/// The seconds that the plain loop takes on all threads, and its largest drift of H1.
fn plain<const LINEAR: bool>(steps: u32) -> (f64, f64) {
    // As in the shaders, the explicit corrector's slope at the node is folded into the middle's weights.
    let at_node = |i: usize, k: usize| if LINEAR { 0.0 } else { 0.5 * lagrange(k + 1, i as f64).1 };
    let weights = [
        from_fn(|i| from_fn(|k| lagrange(k + 1, i as f64 + 0.5).0 - at_node(i, k))),
        from_fn(|i| from_fn(|k| -lagrange(k + 1, i as f64 + 0.5).1)),
    ];
    let h = 100.0 / f64::from(steps) / (NODES - 1) as f64;
    let drift = |member: usize| {
        let indices = [member / (GRID[1].3 * GRID[2].3), member / GRID[2].3 % GRID[1].3, member % GRID[2].3];
        let start: State =
            from_fn(|j| GRID[j].1 + (GRID[j].2 - GRID[j].1) * indices[j] as f64 / (GRID[j].3 - 1) as f64);
        let end = (0..steps).fold(start, |u, _| step::<LINEAR>(u, h, &weights));
        (end.iter().product::<f64>() / start.iter().product::<f64>()).ln().abs()
    };
    let started = Instant::now();
    let worst = (0..MEMBERS).into_par_iter().map(drift).reduce(|| 0.0, f64::max);
    (started.elapsed().as_secs_f64(), worst)
}

fn main() -> driftgrid::Result<()> {
    let ensemble = GRID
        .into_iter()
        .fold(Ensemble::new(), |ensemble, (name, lo, hi, count)| ensemble.grid(name, lo, hi, count as u64));
    let base = Sweep::new(Model::open("lv-bihamiltonian")?, ensemble).backend(Backend::Gpu).verify(0);
    println!(
        "{}; {} threads; the best of {ROUNDS} rounds",
        base.clone().span(0.0, 0.0).run()?.device,
        rayon::current_num_threads()
    );
    for (corrector, steps) in [(Corrector::Midpoint, 1013), (Corrector::Linear, 904)] {
        let gpu = |precision: Precision, monitor_every: u32| {
            let method = Method::cdc(CORRECTIONS, NODES, corrector);
            let summary = base
                .clone()
                .method(method)
                .dt(100.0 / f64::from(steps))
                .precision(precision)
                .monitor_every(monitor_every)
                .run()?;
            assert!(summary.warnings.is_empty(), "{:?}", summary.warnings);
            driftgrid::Result::Ok((
                summary.seconds.integrate,
                summary.invariant("H1").and_then(|h| h.last.max).unwrap_or(f64::NAN),
            ))
        };
        let mut best = [(f64::INFINITY, 0.0); 5];
        for _ in 0..ROUNDS {
            let rust = if corrector == Corrector::Linear { plain::<true>(steps) } else { plain::<false>(steps) };
            let round = [
                rust,
                gpu(Precision::F64, 0)?,
                gpu(Precision::F64, 1)?,
                gpu(Precision::Df64, 0)?,
                gpu(Precision::Df64, 1)?,
            ];
            best = from_fn(|k| (best[k].0.min(round[k].0), round[k].1));
        }
        println!("\n{corrector:?} corrector, {steps} steps");
        let names =
            ["plain Rust", "GPU f64", "GPU f64, drift at every step", "GPU df64", "GPU df64, drift at every step"];
        for ((name, (seconds, drift)), against) in names.into_iter().zip(best).zip([0, 0, 1, 1, 3]) {
            println!(
                "{name:30} {:7.1} µs a member, drift {drift:.1e}, {:.2} times {}",
                1e6 * seconds / MEMBERS as f64,
                seconds / best[against].0,
                names[against]
            );
        }
    }
    Ok(())
}
