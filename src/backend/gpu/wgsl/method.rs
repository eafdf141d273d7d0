//! What each method's file in `shaders/` needs: its weights, and the bounds of its loops.

use super::source::{Loop, Source};
use crate::{
    kernel::algebra::Algebra,
    method::{Corrector, Equispaced, Gauss, Scheme},
    model::Operations,
    problem::{Precision, Problem},
};

/// In df64, SDC runs this many last sweeps in pairs, and whatever precedes them in f32. Each sweep damps the errors of the
/// sweeps before it; see `docs/method.md`.
pub const FINE_SWEEPS: usize = 5;

/// Loops over nodes are written out if that takes at most this many instructions. Written out, they index nothing at run time,
/// but a driver takes longer to compile them.
const MOST_WRITTEN_OUT: usize = 30_000;
/// Roughly the instructions of one operation on pairs.
const INSTRUCTIONS_FOR_PAIRS: usize = 25;

/// The schemes that have a file in `shaders/`.
#[derive(Clone, Copy)]
enum SchemeInFile<'a> {
    Composition { shares: &'a [f64] },
    Cdc { corrections: usize, corrector: Corrector, weights: &'a Equispaced },
    Sdc { corrections: usize, gauss: &'a Gauss },
}

impl<'a> SchemeInFile<'a> {
    fn of(scheme: &'a Scheme) -> Option<Self> {
        match *scheme {
            Scheme::Composition(ref shares) => Some(Self::Composition { shares }),
            Scheme::Cdc { corrections, corrector, ref weights } => Some(Self::Cdc { corrections, corrector, weights }),
            Scheme::Sdc { corrections, ref gauss } => Some(Self::Sdc { corrections, gauss }),
            Scheme::Taylor(_) | Scheme::Rosenbrock(_) => None,
        }
    }

    /// The operations in the method's text, if its loops over nodes are written out.
    ///
    /// This measures the size of the code, whereas `kernel::cost` counts the work of a step. The loop over corrections is never
    /// written out, so a correction counts once here, however often it runs.
    fn written_out_operations(self, model: &Operations, states: usize) -> usize {
        let kahan = model.field + model.solve;
        match self {
            Self::Composition { shares } => shares.len() * kahan,
            Self::Cdc { corrector, weights, .. } => {
                let intervals = weights.middle_value.len();
                let of_corrector = if corrector == Corrector::Linear { model.solve } else { model.field };
                let interpolations = 2 * intervals * states;
                intervals * (kahan + model.field + of_corrector + interpolations)
            }
            Self::Sdc { gauss, .. } => {
                let nodes = gauss.b.len();
                let prediction = (nodes + 1) * kahan;
                let sweep = nodes * (model.field + 2 * nodes * states);
                prediction + sweep
            }
        }
    }
}

/// A method that is built on Kahan's step, as one shader has it.
pub struct ShaderMethod<'a> {
    scheme: SchemeInFile<'a>,
    /// What becomes of the loops over the nodes of a step.
    node_loops: Loop,
    /// If SDC predicts in f32, the sweeps that then follow in f32.
    f32_sweeps: Option<usize>,
}

impl<'a> ShaderMethod<'a> {
    /// There is none for a method that the kernel records.
    pub fn new(problem: &'a Problem, algebra: &Algebra, precision: Precision) -> Option<Self> {
        let scheme = SchemeInFile::of(&problem.scheme)?;
        let in_pairs = precision == Precision::Df64;

        let model = algebra.operations();
        let operations = scheme.written_out_operations(&model, problem.system.dimension());
        let instructions = if in_pairs { operations * INSTRUCTIONS_FOR_PAIRS } else { operations };
        // Drivers inline exp and ln at every call, and then take many seconds to compile a loop that is written out.
        let is_small = instructions <= MOST_WRITTEN_OUT && !model.calls_exp_or_ln;
        let node_loops = if is_small { Loop::WrittenOut } else { Loop::Counted };

        let f32_sweeps = match scheme {
            SchemeInFile::Sdc { corrections, .. } if in_pairs && problem.system.is_multiplied_out() => {
                corrections.checked_sub(FINE_SWEEPS)
            }
            _ => None,
        };
        Some(Self { scheme, node_loops, f32_sweeps })
    }

    /// Whether a part of the method runs in f32.
    pub fn is_mixed(&self) -> bool {
        self.f32_sweeps.is_some()
    }

    /// The name of the shader's function that gives a step's increment.
    pub fn function(&self) -> &'static str {
        match self.scheme {
            SchemeInFile::Composition { .. } => "composition",
            SchemeInFile::Cdc { .. } => "cdc",
            SchemeInFile::Sdc { .. } if self.is_mixed() => "mixed_sdc",
            SchemeInFile::Sdc { .. } => "sdc",
        }
    }

    /// Declares the bounds of the method's loops. Returns what those loops add to the shader's variable `turns` in a step.
    pub fn declare_loops(&self, source: &mut Source) -> usize {
        match self.scheme {
            SchemeInFile::Composition { shares } => {
                // A composition has no nodes, but `vectors.wgsl` declares arrays of this length.
                source.bound("NODES", 1, Loop::WrittenOut);
                self.declare_node_loop(source, "STAGES", shares.len())
            }
            SchemeInFile::Cdc { corrections, corrector, weights } => {
                let intervals = weights.middle_value.len();
                source.bound("NODES", intervals + 1, Loop::WrittenOut);
                source.integer("CENTRE", intervals.div_ceil(2));
                source.switch("LINEAR_CORRECTOR", corrector == Corrector::Linear);
                // The prediction and each correction loop over the intervals.
                let over_intervals = self.declare_node_loop(source, "INTERVALS", intervals);
                over_intervals + declare_repetition(source, "CORRECTIONS", corrections, over_intervals)
            }
            SchemeInFile::Sdc { corrections, gauss } => {
                let nodes = gauss.b.len();
                let f32_sweeps = self.f32_sweeps.unwrap_or(0);
                source.bound("NODES", nodes, Loop::WrittenOut);
                let prediction = self.declare_node_loop(source, "GAPS", nodes + 1);
                let sweep = self.declare_node_loop(source, "SWEPT_NODES", nodes);
                let early_sweeps = declare_repetition(source, "F32_SWEEPS", f32_sweeps, sweep);
                let last_sweeps = declare_repetition(source, "SWEEPS", corrections - f32_sweeps, sweep);
                prediction + early_sweeps + last_sweeps
            }
        }
    }

    /// Declares the bound of a loop over nodes, and returns the turns that it counts.
    fn declare_node_loop(&self, source: &mut Source, name: &'static str, bound: usize) -> usize {
        source.bound(name, bound, self.node_loops);
        self.node_loops.turns(bound)
    }

    /// Adds Kahan's step, and the method with its weights.
    pub fn write(&self, source: &mut Source) {
        source.file(shader_file!("kahan"));
        source.heading("The method's weights");
        match self.scheme {
            SchemeInFile::Composition { shares } => {
                source.reals("SHARES", shares);
                source.file(shader_file!("composition"));
            }
            SchemeInFile::Cdc { corrector, weights, .. } => {
                source.real("NODE_SPACING", 1.0 / weights.middle_value.len() as f64);
                source.matrix("MIDDLE_SLOPE", &weights.middle_slope);
                match corrector {
                    Corrector::Midpoint => source.matrix("MIDPOINT_OFFSET", &weights.midpoint_offset()),
                    Corrector::Linear => source.matrix("MIDDLE_VALUE", &weights.middle_value),
                }
                source.file(shader_file!("cdc"));
            }
            SchemeInFile::Sdc { gauss, .. } => {
                source.reals("GAUSS_GAPS", &gauss.gaps);
                // `sdc.wgsl` keeps its slopes in a queue, so row i is rotated left by i entries.
                let mut rotated_rows = gauss.a.clone();
                for (i, row) in rotated_rows.iter_mut().enumerate() {
                    row.rotate_left(i);
                }
                source.matrix("GAUSS_A", &rotated_rows);
                source.weights("GAUSS_B", &gauss.b);
                source.file(shader_file!("sdc"));
            }
        }
    }
}

/// Declares the bound of a loop over corrections or sweeps. Returns the turns that it counts, if its body counts `body_turns`.
fn declare_repetition(source: &mut Source, name: &'static str, bound: usize, body_turns: usize) -> usize {
    source.bound(name, bound, Loop::Counted);
    Loop::Counted.turns(bound) + bound * body_turns
}
