//! What each method's file in `shaders/` needs: its weights, and the bounds of its loops.

use super::source::{Loop, Source};
use crate::{
    kernel::algebra::Algebra,
    method::{Corrector, Equispaced, Gauss, Scheme},
    problem::{Precision, Problem},
};

/// In df64, SDC runs this many last sweeps in pairs, and whatever precedes them in f32.
pub const FINE_SWEEPS: usize = 5;

/// Loops over nodes are written out while a pass over them has at most this many instructions.
const UNROLL_LIMIT: usize = 30_000;
/// Instructions for an operation on pairs.
const PAIR_COST: usize = 25;

/// The schemes that have a file.
#[derive(Clone, Copy)]
enum Written<'a> {
    Composition(&'a [f64]),
    Cdc { corrections: usize, corrector: Corrector, weights: &'a Equispaced },
    Sdc { corrections: usize, gauss: &'a Gauss },
}

pub struct ShaderMethod<'a> {
    scheme: Written<'a>,
    /// How the loops over nodes are written.
    passes: Loop,
    /// SDC's sweeps in f32, if its predictor is in f32 too.
    f32_sweeps: Option<usize>,
}

impl<'a> ShaderMethod<'a> {
    /// `None` for a method that the kernel records.
    pub fn new(problem: &'a Problem, algebra: &Algebra, precision: Precision) -> Option<Self> {
        let scheme = match problem.scheme {
            Scheme::Composition(ref shares) => Written::Composition(shares),
            Scheme::Cdc { corrections, corrector, ref weights } => Written::Cdc { corrections, corrector, weights },
            Scheme::Sdc { corrections, ref gauss } => Written::Sdc { corrections, gauss },
            Scheme::Taylor(_) | Scheme::Rosenbrock(_) => return None,
        };
        let (n, pairs) = (problem.system.dimension(), precision == Precision::Df64);
        let [field, solve] = algebra.costs(n, problem.system.width());
        let (operations, f32_sweeps) = match scheme {
            Written::Composition(shares) => (shares.len() * (field + solve), None),
            Written::Cdc { corrector, weights, .. } => {
                let (intervals, second) =
                    (weights.middle_value.len(), if corrector == Corrector::Linear { solve } else { field });
                (intervals * (2 * field + solve + second + 2 * intervals * n), None)
            }
            Written::Sdc { corrections, gauss } => {
                let nodes = gauss.b.len();
                let operations = (nodes + 1) * (field + solve) + nodes * (field + 2 * nodes * n);
                (operations, corrections.checked_sub(FINE_SWEEPS).filter(|_| pairs && problem.system.is_quadratic()))
            }
        };
        // Drivers inline exp and ln at every call, and then take many seconds over a pass that is written out.
        let small = operations * if pairs { PAIR_COST } else { 1 } <= UNROLL_LIMIT
            && !algebra.calls_exp_or_ln(n, problem.system.width());
        Some(Self { scheme, passes: if small { Loop::WrittenOut } else { Loop::Counted }, f32_sweeps })
    }

    /// Whether a part of the method runs in f32.
    pub fn is_mixed(&self) -> bool {
        self.f32_sweeps.is_some()
    }

    /// The function that gives a step's increment.
    pub fn function(&self) -> &'static str {
        match self.scheme {
            Written::Composition(_) => "composition",
            Written::Cdc { .. } => "cdc",
            Written::Sdc { .. } if self.is_mixed() => "mixed_sdc",
            Written::Sdc { .. } => "sdc",
        }
    }

    /// Declares the bounds of the method's loops, and returns what they add to `turns` in a step.
    pub fn declare_loops(&self, source: &mut Source) -> usize {
        let pass = |source: &mut Source, name: &'static str, nodes: usize| {
            source.bound(name, nodes, self.passes);
            self.passes.turns(nodes)
        };
        let repeat = |source: &mut Source, name: &'static str, count: usize, inner: usize| {
            source.bound(name, count, Loop::Counted);
            Loop::Counted.turns(count) + count * inner
        };
        match self.scheme {
            Written::Composition(shares) => {
                source.bound("NODES", 1, Loop::WrittenOut);
                pass(source, "STAGES", shares.len())
            }
            Written::Cdc { corrections, corrector, weights } => {
                let intervals = weights.middle_value.len();
                source.bound("NODES", intervals + 1, Loop::WrittenOut);
                source.integer("CENTRE", intervals.div_ceil(2));
                source.switch("LINEAR_CORRECTOR", corrector == Corrector::Linear);
                let turns = pass(source, "INTERVALS", intervals);
                turns + repeat(source, "CORRECTIONS", corrections, turns)
            }
            Written::Sdc { corrections, gauss } => {
                let (nodes, early) = (gauss.b.len(), self.f32_sweeps.unwrap_or(0));
                source.bound("NODES", nodes, Loop::WrittenOut);
                let (prediction, sweep) = (pass(source, "GAPS", nodes + 1), pass(source, "SWEPT_NODES", nodes));
                prediction
                    + repeat(source, "F32_SWEEPS", early, sweep)
                    + repeat(source, "SWEEPS", corrections - early, sweep)
            }
        }
    }

    /// Adds Kahan's step, and the method with its weights.
    pub fn write(&self, source: &mut Source) {
        source.file(shader_file!("kahan"));
        source.heading("The method's weights");
        match self.scheme {
            Written::Composition(shares) => {
                source.reals("SHARES", shares);
                source.file(shader_file!("composition"));
            }
            Written::Cdc { corrector, weights, .. } => {
                source.real("NODE_SPACING", 1.0 / weights.middle_value.len() as f64);
                source.matrix("MIDDLE_SLOPE", &weights.middle_slope);
                match corrector {
                    Corrector::Midpoint => source.matrix("MIDPOINT_OFFSET", &weights.midpoint_offset()),
                    Corrector::Linear => source.matrix("MIDDLE_VALUE", &weights.middle_value),
                }
                source.file(shader_file!("cdc"));
            }
            Written::Sdc { gauss, .. } => {
                source.reals("GAUSS_GAPS", &gauss.gaps);
                let turned = gauss.a.iter().enumerate().map(|(i, row)| [&row[i..], &row[..i]].concat());
                source.matrix("GAUSS_A", &turned.collect::<Vec<_>>());
                source.weights("GAUSS_B", &gauss.b);
                source.file(shader_file!("sdc"));
            }
        }
    }
}
