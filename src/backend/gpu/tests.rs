//! Tests of the shaders as other platforms will see them, and of whether wrong kernels and failing devices are caught.

use super::{
    Gpu, adapters,
    arithmetic::Arithmetic,
    device::{Device, DeviceResult},
    self_test,
    wgsl::Shader,
};
use crate::{
    Backend, Corrector, Ensemble, ErrorKind, Method, Model, Precision, Sweep,
    backend::{Request, thread_pool},
    base::{notes::Notes, warning::Warning},
    method::{Control, EqualSteps, Scheme, Span, Stepping},
    model::System,
    problem::{Observe, Problem, Tracking},
};
use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

const PRECISIONS: [Precision; 3] = [Precision::F64, Precision::Df64, Precision::F32];

/// Faults that a test plants in the GPU back end.
#[derive(Debug, Clone, Default)]
pub struct Sabotage {
    /// Added to one weight of the kernel's, and not of the reference's.
    pub weight: f64,
    /// Replaces a piece of the shader's text.
    pub text: Option<TextEdit>,
    /// Lets a dispatch take more turns than lavapipe allows.
    pub unbounded: bool,
    /// The device is destroyed before each upload whose number is in this range.
    pub lost: std::ops::Range<usize>,
    /// An upload of more members than this asks for more memory than there is.
    pub capacity: Option<usize>,
    /// Counts the uploads so far.
    pub uploads: Arc<AtomicUsize>,
    /// A watchdog destroys the device at a dispatch of more member-steps than this.
    pub watchdog: Option<u64>,
    /// The device fails the start-up test in this precision.
    pub wrong_precision: Option<Precision>,
}

#[derive(Debug, Clone, Copy)]
pub struct TextEdit {
    old: &'static str,
    new: &'static str,
}

impl Sabotage {
    fn replacing(old: &'static str, new: &'static str) -> Self {
        Self { text: Some(TextEdit { old, new }), ..Self::default() }
    }

    pub(super) fn test_arithmetic(&self, precision: Precision) -> DeviceResult<()> {
        if self.wrong_precision == Some(precision) { Err("its arithmetic is wrong".to_owned()) } else { Ok(()) }
    }

    pub(super) fn problem(&self, problem: &Arc<Problem>) -> Arc<Problem> {
        let mut problem = Problem::clone(problem);
        match &mut problem.scheme {
            Scheme::Composition(shares) => shares[0] += self.weight,
            Scheme::Cdc { weights, .. } => weights.middle_slope[0][1] += self.weight,
            Scheme::Sdc { gauss, .. } => gauss.b[0] += self.weight,
            Scheme::Taylor(reciprocals) => reciprocals[1] += self.weight,
            Scheme::Rosenbrock(rodas) => rodas.c[3][1] += self.weight,
        }
        Arc::new(problem)
    }

    pub(super) fn shader(&self, mut shader: Shader) -> Shader {
        if let Some(TextEdit { old, new }) = self.text {
            assert!(shader.source.contains(old));
            shader.source = shader.source.replace(old, new);
        }
        if self.unbounded {
            shader.turns_per_step = 1;
        }
        shader
    }

    /// Acts as the watchdog, before a dispatch of this much work.
    pub(super) fn watch(&self, device: &Device, work: u64) {
        if self.watchdog.is_some_and(|most| work > most) {
            device.raw.destroy();
        }
    }

    /// Loses the device or exhausts its memory, before an upload of this many members.
    pub(super) fn strike(&self, device: &Device, members: usize) {
        if self.lost.contains(&self.uploads.fetch_add(1, Ordering::SeqCst)) {
            device.raw.destroy();
        }
        if self.capacity.is_some_and(|capacity| members > capacity) {
            device.buffer(1 << 40, wgpu::BufferUsages::STORAGE);
        }
    }
}

/// Holds that a shader is valid WGSL. One without f64 must also translate for Metal and for DX12.
fn validate(source: &str, precision: Precision) {
    let module =
        naga::front::wgsl::parse_str(source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let capabilities = if precision.is_narrow() {
        naga::valid::Capabilities::empty()
    } else {
        naga::valid::Capabilities::FLOAT64 | naga::valid::Capabilities::SHADER_INT64
    };
    let validated = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), capabilities).validate(&module);
    let info = validated.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    if precision.is_narrow() {
        let options = naga::back::msl::Options { lang_version: (2, 1), ..Default::default() };
        let (metal, translation) =
            naga::back::msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(metal.contains("kernel void") && translation.entry_point_names[0].is_ok());
        let mut hlsl = String::new();
        let reflection = naga::back::hlsl::Writer::new(&mut hlsl, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(hlsl.contains("numthreads") && reflection.entry_point_names[0].is_ok());
    }
}

#[test]
fn shaders_validate_and_translate_to_msl_and_hlsl() {
    let methods = [
        Method::Kahan,
        Method::composition(8),
        Method::default(),
        Method::cdc(0, 2, Corrector::Midpoint),
        Method::cdc(2, 2, Corrector::Linear),
        Method::cdc(3, 9, Corrector::Linear),
        Method::cdc(6, 15, Corrector::Midpoint),
        Method::sdc(0, 1),
        Method::sdc(4, 3),
        Method::sdc(7, 6),
        Method::taylor(9),
        Method::Rosenbrock,
    ];
    let odd = "state.fn = 1\nequations.fn = '0'\n[invariants]\nA = 'sqrt(fn)*exp(fn)/fn^1.5 + fn^-2'\nB = 'ln(-1)*fn'\nC = '3'";
    let models = Model::built_in().map(|name| Model::open(name).unwrap()).chain([Model::parse(odd).unwrap()]);
    for (model_number, model) in models.enumerate() {
        let swept = model.parameters().chain(model.states()).next().unwrap();
        let system = System::new(&model, &[], &[model.symbol(swept).unwrap()]).unwrap();
        let variants = methods.iter().flat_map(|&method| PRECISIONS.map(|precision| (method, precision)));
        for (variant, (method, precision)) in variants.enumerate() {
            if matches!(method, Method::Composition { .. }) && !system.is_quadratic() {
                continue;
            }
            let validate_shader =
                |problem: &Problem| validate(&Shader::new(problem, Arithmetic::cautious(precision)).source, precision);
            let tracking = varied_tracking(model_number, variant);
            let span = Span::new(0.0, 1.0).unwrap();
            let equal = Stepping::Equal(EqualSteps { span, count: 1 });
            validate_shader(&Problem::new(system.clone(), method, equal, tracking).unwrap());

            let atol = (model_number % 2 == 0).then_some(1e-9);
            let control = Control { switches: true, ..Control::new(1e-6, atol, None, Some(0.1), 1.0).unwrap() };
            let controlled = Stepping::controlled(control, span);
            // Some methods have no step control.
            let problem = Problem::new(system.clone(), method, controlled, Tracking { local_error: false, ..tracking });
            if let Ok(problem) = problem
                && model_number % 3 == 0
            {
                validate_shader(&problem);
            }
        }
    }
    for precision in PRECISIONS {
        validate(&self_test::source(Arithmetic::cautious(precision)), precision);
    }
}

/// All combinations would take too long, so each model and each variant of method and precision gets one of them.
fn varied_tracking(model_number: usize, variant: usize) -> Tracking {
    let with_variant = model_number + variant;
    let with_method = model_number + variant / PRECISIONS.len();
    let observe =
        Observe { range: with_variant.is_multiple_of(2), period: with_method.is_multiple_of(2), ..Observe::default() };
    Tracking {
        monitor_every: [0, 1, 7][with_method % 3],
        observe: observe.completed(),
        local_error: true,
        saves: variant.is_multiple_of(2),
    }
}

#[test]
fn the_start_up_test_passes_exact_arithmetic_and_refuses_arithmetic_that_loses_its_low_word() {
    let adapter = adapters::choose(None).unwrap();
    let device = Device::open(&adapter).unwrap();
    for precision in PRECISIONS {
        assert_eq!(self_test::run(&device, precision).is_ok(), precision != Precision::F64 || adapter.has_f64());
    }
    for precision in [Precision::Df64, Precision::F32] {
        // What a compiler makes of TwoSum when it may reassociate.
        let source = self_test::source(Arithmetic::cautious(precision))
            .replace("opaque(a - opaque(s - from_b)) + opaque(b - from_b)", "0.0");
        assert!(self_test::judge(&device, precision, &source).unwrap_err().contains("came out as"));
    }
}

/// One Kahan step of a model that no other test has, so that no other test keeps its shader.
fn small_problem() -> Arc<Problem> {
    let model = Model::parse("state.x = 1\nequations.x = '-0.4375*x'").unwrap();
    let steps = EqualSteps { span: Span::new(0.0, 1.0).unwrap(), count: 1 };
    let system = System::new(&model, &[], &[]).unwrap();
    Arc::new(Problem::new(system, Method::Kahan, Stepping::Equal(steps), Tracking::default()).unwrap())
}

fn request_with_wrong(precision: Precision) -> Request {
    let sabotage = Sabotage { wrong_precision: Some(precision), ..Sabotage::default() };
    Request { backend: Backend::Gpu, sabotage, ..Request::default() }
}

#[test]
fn every_run_on_a_kept_shader_is_warned_that_f64_was_refused() {
    let problem = small_problem();
    let request = Request { keeps_device: true, ..request_with_wrong(Precision::F64) };
    let pool = thread_pool(Some(1)).unwrap();
    let open = || {
        let notes = Notes::default();
        let gpu = Gpu::new(&problem, &request, &pool, &notes).unwrap();
        assert_eq!(gpu.placement().precision, Precision::Df64);
        let refusals = notes.warnings().into_iter().filter(|warning| matches!(warning, Warning::F64Refused { .. }));
        assert_eq!(refusals.count(), usize::from(gpu.shader.adapter.has_f64()));
        gpu
    };
    let first = open();
    let second = open();
    assert!(Arc::ptr_eq(&first.shader, &second.shader), "the shader was compiled again");
}

#[test]
fn no_shader_is_printed_in_a_precision_that_the_device_refuses() {
    let problem = small_problem();
    let notes = Notes::default();
    let request = Request { precision: Precision::F32, ..request_with_wrong(Precision::F32) };
    let of_run = Gpu::new(&problem, &request, &thread_pool(Some(1)).unwrap(), &notes).err().unwrap();
    let of_shader = super::shader(&problem, &request, None, false, &notes).unwrap_err();
    assert!(of_run.to_string().contains("f32 is refused"), "{of_run}");
    assert_eq!(of_shader.to_string(), of_run.to_string());
}

/// A sweep of eight members on the GPU.
fn sabotaged(model: &str, precision: Precision, sabotage: Sabotage) -> Sweep {
    let model = Model::open(model).unwrap();
    let ensemble = Ensemble::new().grid(model.states().next().unwrap(), 0.5, 1.5, 8);
    let mut sweep = Sweep::new(model, ensemble).backend(Backend::Gpu).precision(precision);
    sweep.request.sabotage = sabotage;
    sweep
}

#[test]
fn a_weight_that_is_off_by_a_millionth_fails_check_and_verify() {
    let wrong = Sabotage { weight: 1e-6, ..Sabotage::default() };
    for precision in [Precision::F64, Precision::Df64] {
        for (model, method) in [
            ("lv-reversible", Method::default()),
            ("lorenz", Method::default()),
            ("lv-bihamiltonian", Method::sdc(7, 6)),
            ("sir", Method::Kahan),
        ] {
            let right = sabotaged(model, precision, Sabotage::default()).method(method).check().unwrap();
            assert!(
                right.passed && right.carried == 0 && (right.chaotic == 8) == (model == "lorenz"),
                "{model} in {precision}: {right:?}"
            );
            let found = sabotaged(model, precision, wrong.clone()).method(method).check().unwrap();
            assert_eq!((found.passed, found.disagreeing), (false, 8), "{model} in {precision}: {found:?}");
        }
    }
    assert!(!sabotaged("lv-reversible", Precision::F64, wrong).run().unwrap().passed());
}

#[test]
fn under_step_control_too_a_weight_that_is_off_by_a_millionth_fails() {
    let wrong = Sabotage { weight: 1e-6, ..Sabotage::default() };
    for (precision, rtol) in [(Precision::F64, 1e-4), (Precision::F64, 1e-10), (Precision::Df64, 1e-7)] {
        for (model, method) in [
            ("lorenz", Method::taylor(12)),
            ("robertson", Method::Rosenbrock),
            ("lv-reversible", Method::default()),
            ("sir", Method::sdc(7, 6)),
        ] {
            let check = |sabotage| {
                sabotaged(model, precision, sabotage).method(method).rtol(rtol).span(0.0, 40.0).check().unwrap()
            };
            let right = check(Sabotage::default());
            let found = check(wrong.clone());
            assert!(right.passed && right.carried == 0, "{model} in {precision}: {right:?}");
            assert_eq!(found.disagreeing, 8, "{model} in {precision} at {rtol}: {found:?}");
        }
    }
    assert!(!sabotaged("lv-reversible", Precision::F64, wrong).rtol(1e-5).run().unwrap().passed());
}

#[test]
fn under_step_control_lost_work_is_noticed() {
    for cut in [
        Sabotage::replacing(
            "survey_due || attempts == dispatch.attempts { break; }",
            "survey_due || attempts == 7u { break; }",
        ),
        Sabotage::replacing(
            "if entry >= dispatch.end_entry { return; }",
            "if entry + 1u >= dispatch.end_entry { return; }",
        ),
        Sabotage::replacing("if correction == 3u { break; }", "if correction == 2u { break; }"),
    ] {
        let sweep = sabotaged("lv-reversible", Precision::F64, cut);
        // A retry may take so few attempts at a time that none is lost.
        match sweep.method(Method::cdc(3, 9, Corrector::Midpoint)).rtol(1e-9).run() {
            Ok(summary) => assert!(summary.passed() && summary.warnings[0].contains("cut short")),
            Err(error) => assert!(error.kind() == ErrorKind::Run && error.to_string().contains("cut short"), "{error}"),
        }
    }
}

#[test]
fn a_wrong_logarithm_fails_check_though_the_states_are_right() {
    let wrong = Sabotage::replacing("mul(s, series))", "mul(s, series) * 1.000001)");
    let found = sabotaged("lv-bihamiltonian", Precision::F64, wrong).span(0.0, 10.0).check().unwrap();
    assert!(!found.passed && found.max_state_difference < 1e-12, "{found:?}");
}

#[test]
fn a_dispatch_that_is_cut_short_fails_check() {
    let cuts = [
        Sabotage::replacing(
            "if steps == last { break; }",
            "if steps == 10000u { steps--; break; } if steps == last { break; }",
        ),
        Sabotage::replacing("if correction == 3u { break; }", "if correction == 2u { break; }"),
        Sabotage::replacing(
            "if member >= dispatch.end_member { return; }",
            "if member + 1u >= dispatch.end_member { return; }",
        ),
    ];
    for cut in cuts {
        let sweep = sabotaged("lv-reversible", Precision::F64, cut);
        let error = sweep.method(Method::cdc(3, 5, Corrector::Midpoint)).check().unwrap_err();
        assert!(error.kind() == ErrorKind::Run && error.to_string().contains("cut short"), "{error}");
    }
}

#[test]
fn a_drivers_own_limit_on_loops_never_gives_a_wrong_result() {
    let sweep = |sabotage| sabotaged("lv-reversible", Precision::F64, sabotage).method(Method::sdc(30, 1)).dt(0.002);
    // A real GPU has no such limit, and finishes.
    match sweep(Sabotage { unbounded: true, ..Sabotage::default() }).check() {
        Ok(found) => assert!(found.passed && found.carried == 0),
        Err(error) => assert!(error.to_string().contains("cut short"), "{error}"),
    }
    assert!(sweep(Sabotage::default()).check().is_ok_and(|found| found.passed && found.carried == 0));
}
