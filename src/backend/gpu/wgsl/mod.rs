//! Writes the shader of a run: the files of `shaders/`, their constants, and the parts that come from tapes.

/// The `ShaderFile` of this name in `shaders/`.
macro_rules! shader_file {
    ($name:literal) => {
        $crate::backend::gpu::wgsl::source::ShaderFile {
            path: concat!("shaders/", $name, ".wgsl"),
            text: include_str!(concat!("../../../../shaders/", $name, ".wgsl")),
        }
    };
}

mod expand;
mod listing;
mod method;
mod recorded;
mod source;

pub use method::FINE_SWEEPS;

use super::arithmetic::{Arithmetic, Pairs};
use crate::{
    kernel::{Kernel, Target, algebra::Algebra},
    model::System,
    problem::{Precision, Problem, Progress},
};
use method::ShaderMethod;
use recorded::{ModelFunction, ModelWriter};
use source::{Loop, Source};

/// The threads of a workgroup. The number is a multiple of the 32 or 64 threads that GPUs run side by side.
pub const WORKGROUP: usize = 64;

pub struct Shader {
    pub source: String,
    /// The most turns of loops that one step can take, with those of the loop over steps. See `pacer::TURNS_PER_DISPATCH`.
    pub turns_per_step: u32,
}

impl Shader {
    pub fn new(problem: &Problem, arithmetic: Arithmetic) -> Self {
        let target = target_of(arithmetic);
        let kernel = Kernel::new(problem, target);
        let algebra = Algebra::on(&problem.system, target);

        let mut source = arithmetic_source(arithmetic);
        declare_run_constants(&mut source, problem, &kernel);
        let mut method_turns = 0;
        if let Some(method) = ShaderMethod::new(problem, &algebra, arithmetic.precision) {
            method_turns = method.declare_loops(&mut source);
            source.integer("TURNS", method_turns);
            write_model_and_method(&mut source, &method, &algebra, &problem.system);
            if problem.stepping.control().is_some() {
                source.file(shader_file!("estimate"));
            }
        }
        recorded::write_kernel(&mut source, &kernel, problem);
        source.file(shader_file!("member"));
        source.file(if problem.stepping.has_clock() { shader_file!("attempts") } else { shader_file!("lockstep") });

        // The step and each of its trials go once round the loop over steps, and run the method. A save has a loop of its own.
        let turns_per_step = (1 + kernel.trials) * (1 + method_turns as u32) + u32::from(problem.saves);
        Self { source: source.text, turns_per_step }
    }
}

/// The shader of the start-up test, whose threads have this many cells each.
pub fn self_test(arithmetic: Arithmetic, cells: usize) -> String {
    let mut source = arithmetic_source(arithmetic);
    source.integer("CELLS", cells);
    source.real("TENTH", 0.1);
    recorded::write_tested_functions(&mut source, target_of(arithmetic));
    source.file(shader_file!("self_test"));
    source.text
}

fn target_of(arithmetic: Arithmetic) -> Target {
    Target::Gpu { precision: arithmetic.precision, flushes: arithmetic.flushes }
}

/// What every shader starts with: the precision's arithmetic and functions.
fn arithmetic_source(arithmetic: Arithmetic) -> Source {
    let mut source = Source::new(arithmetic.precision);
    if arithmetic.precision.is_narrow() {
        source.heading("How this device keeps rounding errors");
        source.guard = if arithmetic.pairs == Pairs::Guarded { "opaque(" } else { "(" };
        source.switch("FUSED", arithmetic.pairs == Pairs::Fused);
    }
    match arithmetic.precision {
        Precision::F64 | Precision::Auto => {
            source.file(shader_file!("precision/f64"));
            source.file(shader_file!("precision/plain"));
        }
        Precision::Df64 => {
            source.file(shader_file!("precision/f32_words"));
            source.file(shader_file!("precision/df64"));
        }
        Precision::F32 => {
            source.file(shader_file!("precision/f32_words"));
            source.file(shader_file!("precision/plain"));
            source.file(shader_file!("precision/f32"));
        }
    }
    source.file(shader_file!("arithmetic"));
    source.heading("Constants of the arithmetic");
    source.integer("WORKGROUP", WORKGROUP);
    source.real("ONE", 1.0);
    source.real("LN_2", std::f64::consts::LN_2);
    declare_series(&mut source);
    source.file(shader_file!("functions"));
    source
}

/// The numbers of terms with which the series of `shaders/functions.wgsl` reach round-off.
struct SeriesTerms {
    logarithm: u32,
    exponential: u32,
}

/// Declares the coefficients of those series, the highest term's first, as Horner's rule takes them.
fn declare_series(source: &mut Source) {
    let terms = match source.precision {
        Precision::F64 | Precision::Auto => SeriesTerms { logarithm: 11, exponential: 13 },
        Precision::Df64 => SeriesTerms { logarithm: 9, exponential: 12 },
        Precision::F32 => SeriesTerms { logarithm: 5, exponential: 7 },
    };
    // 2 atanh s is the sum of 2 s^(2k + 1) / (2k + 1).
    let logarithm: Vec<f64> = (0..terms.logarithm).rev().map(|k| 2.0 / f64::from(2 * k + 1)).collect();
    source.bound("LOGARITHM_TERMS", logarithm.len(), Loop::WrittenOut);
    source.reals("LOGARITHM_SERIES", &logarithm);

    let exponential: Vec<f64> = (1..=terms.exponential).rev().map(|k| 1.0 / f64::from(k)).collect();
    source.bound("EXPONENTIAL_TERMS", exponential.len(), Loop::WrittenOut);
    source.reals("EXPONENTIAL_FACTORS", &exponential);
}

/// Declares what `member.wgsl`, and either `lockstep.wgsl` or `attempts.wgsl`, need to know of the problem.
fn declare_run_constants(source: &mut Source, problem: &Problem, kernel: &Kernel) {
    source.heading("Constants of the run");
    source.bound("STATES", problem.system.dimension(), Loop::WrittenOut);
    source.bound("INPUTS", problem.system.input_width(), Loop::WrittenOut);
    source.integer("RECORD_CELLS", problem.layout.width);
    source.integer("STARTED", Progress::STARTED.into());
    source.integer("HANDED_OVER", Progress::HANDED_OVER.into());
    source.integer("UNDERFLOW", Progress::UNDERFLOW.into());
    source.integer("STIFF", Progress::STIFF.into());
    source.integer("STOPPED", Progress::STOPPED.into());
    source.switch("CONTROLLED", problem.stepping.control().is_some());
    source.switch("USES_KAHAN", problem.scheme.uses_kahan());
    source.switch("SAVES", problem.saves);
    source.bound("INVARIANTS", problem.system.invariants(), Loop::WrittenOut);
    if problem.stepping.has_clock() {
        // Drift at the end alone could be measured after the loop of attempts. But a save or an event at the end of the span
        // is followed by one more attempt, which would forget that a measurement was due.
        let has_events = problem.system.has_events();
        source.switch("MEASURES_ON_THE_WAY", problem.monitor_every > 0 || problem.saves || has_events);
        source.switch("HAS_EVENTS", has_events);
    } else {
        source.switch("MONITORS", problem.monitor_every > 0);
        source.integer("MONITOR_EVERY", problem.monitor_every as usize);
        source.integer("SURVEY_EVERY", kernel.survey_every as usize);
        source.switch("HAS_TRIALS", kernel.trials > 0);
        source.integer("TRIALS", kernel.trials as usize);
    }
}

/// Adds the model's field and solve, and the method, which `member.wgsl` calls as `increment_of_step`.
fn write_model_and_method(source: &mut Source, method: &ShaderMethod, algebra: &Algebra, system: &System) {
    let model = ModelWriter { algebra, system, input_suffix: "" };
    // df64 solves in single words, and refines the result. That needs the field's derivative as a function of its own, which
    // only a quadratic field has cheaply.
    if source.precision == Precision::Df64 && system.is_multiplied_out() {
        model.write_field_and(source, ModelFunction::Derivative);
        source.file(shader_file!("precision/df64_solve"));
        write_in_single_words(source, method, model);
    } else {
        model.write_field_and(source, ModelFunction::Solve);
    }
    method.write(source);
    source.text +=
        &format!("\nfn increment_of_step(u: State, dt: Real) -> State {{ return {}(u, dt); }}\n", method.function());
}

/// Adds to a shader in df64 the parts that run in f32. Their names start with `f32_`.
fn write_in_single_words(source: &mut Source, method: &ShaderMethod, model: ModelWriter) {
    let mut in_f32 = source.in_f32();
    // Only the method in pairs reports to step control.
    in_f32.switch("CONTROLLED", false);
    in_f32.file(shader_file!("precision/plain"));
    ModelWriter { input_suffix: ".x", ..model }.write_field_and(&mut in_f32, ModelFunction::Solve);
    if method.is_mixed() {
        method.write(&mut in_f32);
        source.file(shader_file!("precision/df64_sdc"));
    }
    source.heading("The same again in single words");
    source.text += &in_f32.prefixed("f32_");
}
