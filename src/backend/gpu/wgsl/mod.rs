//! The shader of a run: the files of `shaders/`, their constants, and the parts that come from tapes.

/// A file's name and its text.
macro_rules! shader_file {
    ($name:literal) => {
        (concat!("shaders/", $name, ".wgsl"), include_str!(concat!("../../../../shaders/", $name, ".wgsl")))
    };
}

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
use recorded::{ModelFunction, model_function};
use source::{Loop, Source};

pub const WORKGROUP: usize = 64;

pub struct Shader {
    pub source: String,
    /// The most turns of loops, its own included, that a step can take.
    pub turns_per_step: u32,
}

/// What every shader starts with: the precision's arithmetic and functions.
fn arithmetic(Arithmetic { precision, pairs, .. }: Arithmetic) -> Source {
    let (plain, f32_words) = (shader_file!("precision/plain"), shader_file!("precision/f32_words"));
    // The numbers of terms are those with which the series reach round-off.
    let (files, logarithm, exponential): (&[(&str, &str)], u32, u32) = match precision {
        Precision::F64 | Precision::Auto => (&[shader_file!("precision/f64"), plain], 11, 13),
        Precision::Df64 => (&[f32_words, shader_file!("precision/df64")], 9, 12),
        Precision::F32 => (&[f32_words, plain, shader_file!("precision/f32")], 5, 7),
    };
    let mut source = Source::new(precision);
    if precision.is_narrow() {
        source.heading("How this device keeps rounding errors");
        source.guard = if pairs == Pairs::Guarded { "opaque(" } else { "(" };
        source.switch("FUSED", pairs == Pairs::Fused);
    }
    files.iter().for_each(|&file| source.file(file));
    source.file(shader_file!("arithmetic"));
    source.heading("Constants of the arithmetic");
    source.integer("WORKGROUP", WORKGROUP);
    source.real("ONE", 1.0);
    source.real("LN_2", std::f64::consts::LN_2);
    source.bound("LOGARITHM_TERMS", logarithm as usize, Loop::WrittenOut);
    source.reals("LOGARITHM_SERIES", &Vec::from_iter((0..logarithm).rev().map(|k| 2.0 / f64::from(2 * k + 1))));
    source.bound("EXPONENTIAL_TERMS", exponential as usize, Loop::WrittenOut);
    source.reals("EXPONENTIAL_FACTORS", &Vec::from_iter((1..=exponential).rev().map(|k| 1.0 / f64::from(k))));
    source.file(shader_file!("functions"));
    source
}

/// The shader of the start-up test, whose threads have this many cells each.
pub fn self_test(tested: Arithmetic, cells: usize) -> String {
    let mut source = arithmetic(tested);
    source.integer("CELLS", cells);
    source.real("TENTH", 0.1);
    recorded::functions(&mut source, Target::Gpu { precision: tested.precision, flushes: tested.flushes });
    source.file(shader_file!("self_test"));
    source.text
}

/// Adds the model's field and solve, and the method, as `increment_of_step`.
fn write_method(source: &mut Source, method: &ShaderMethod, algebra: &Algebra, system: &System) {
    let model = |source: &mut Source, second: ModelFunction, given_suffix: &str| {
        source.file(shader_file!("vectors"));
        source.heading("The model");
        model_function(source, ModelFunction::Field, algebra, system, given_suffix);
        model_function(source, second, algebra, system, given_suffix);
    };
    // The solve in words needs the field's derivative as a function of its own, which only a quadratic one has cheaply.
    if source.precision == Precision::Df64 && system.is_quadratic() {
        model(source, ModelFunction::Derivative, "");
        source.file(shader_file!("precision/df64_solve"));
        let mut words = source.in_f32();
        words.switch("CONTROLLED", false);
        words.file(shader_file!("precision/plain"));
        model(&mut words, ModelFunction::Solve, ".x");
        if method.is_mixed() {
            method.write(&mut words);
            source.file(shader_file!("precision/df64_sdc"));
        }
        source.heading("The same again in single words");
        source.text += &words.prefixed("f32_");
    } else {
        model(source, ModelFunction::Solve, "");
    }
    method.write(source);
    source.text +=
        &format!("\nfn increment_of_step(u: State, dt: Real) -> State {{ return {}(u, dt); }}\n", method.function());
}

impl Shader {
    pub fn new(problem: &Problem, on_device @ Arithmetic { precision, flushes, .. }: Arithmetic) -> Self {
        let target = Target::Gpu { precision, flushes };
        let (kernel, mut source) = (Kernel::new(problem, target), arithmetic(on_device));
        source.heading("Constants of the run");
        source.bound("STATES", problem.system.dimension(), Loop::WrittenOut);
        source.bound("INPUTS", problem.system.width(), Loop::WrittenOut);
        source.integer("RECORD_CELLS", problem.layout.width);
        let flags = [
            ("STARTED", Progress::STARTED),
            ("HANDED_OVER", Progress::HANDED_OVER),
            ("UNDERFLOW", Progress::UNDERFLOW),
            ("STIFF", Progress::STIFF),
            ("STOPPED", Progress::STOPPED),
        ];
        flags.into_iter().for_each(|(name, flag)| source.integer(name, flag.into()));
        source.switch("CONTROLLED", problem.stepping.control().is_some());
        source.switch("USES_KAHAN", problem.scheme.uses_kahan());
        source.switch("SAVES", problem.saves);
        if problem.stepping.has_clock() {
            // A save or an event at the end of the span is followed by one more attempt, which measures nothing.
            let has_events = problem.system.has_events();
            source.switch("MEASURES_ON_THE_WAY", problem.monitor_every > 0 || problem.saves || has_events);
            source.switch("HAS_EVENTS", has_events);
        } else {
            source.bound("INVARIANTS", problem.system.invariants(), Loop::WrittenOut);
            source.switch("MONITORS", problem.monitor_every > 0);
            source.integer("MONITOR_EVERY", problem.monitor_every as usize);
            source.integer("SURVEY_EVERY", kernel.survey_every as usize);
            source.switch("HAS_TRIALS", kernel.trials > 0);
            source.integer("TRIALS", kernel.trials as usize);
        }
        let (algebra, mut turns) = (Algebra::on(&problem.system, target), 0);
        if let Some(method) = ShaderMethod::new(problem, &algebra, precision) {
            turns = method.declare_loops(&mut source);
            source.integer("TURNS", turns);
            write_method(&mut source, &method, &algebra, &problem.system);
            if problem.stepping.control().is_some() {
                source.file(shader_file!("estimate"));
            }
        }
        recorded::kernel(&mut source, &kernel, problem.layout);
        source.file(shader_file!("member"));
        source.file(if problem.stepping.has_clock() { shader_file!("attempts") } else { shader_file!("lockstep") });
        Self {
            source: source.text,
            turns_per_step: (1 + kernel.trials) * (1 + turns as u32) + u32::from(problem.saves),
        }
    }
}
