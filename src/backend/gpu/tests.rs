//! The shaders as other platforms will see them, and whether wrong kernels and failing devices are
//! caught.

use super::{adapters, arithmetic::Arithmetic, device::Device, self_test, wgsl::Shader};
use crate::{
    Backend, Corrector, Ensemble, ErrorKind, Method, Model, Precision, Sweep,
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
    pub text: Option<(&'static str, &'static str)>,
    /// Lets a dispatch take more turns than lavapipe allows.
    pub unbounded: bool,
    /// The device is destroyed before each upload whose number is in this range.
    pub lost: std::ops::Range<usize>,
    /// An upload of more members than this asks for more memory than there is.
    pub capacity: Option<usize>,
    pub uploads: Arc<AtomicUsize>,
    /// A watchdog destroys the device at a dispatch of more member-steps than this.
    pub watchdog: Option<u64>,
}

impl Sabotage {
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
        if let Some((old, new)) = self.text {
            assert!(shader.source.contains(old));
            shader.source = shader.source.replace(old, new);
        }
        if self.unbounded {
            shader.turns_per_step = 1;
        }
        shader
    }

    pub(super) fn watch(&self, device: &Device, work: u64) {
        if self.watchdog.is_some_and(|most| work > most) {
            device.raw.destroy();
        }
    }

    pub(super) fn strike(&self, device: &Device, members: usize) {
        if self.lost.contains(&self.uploads.fetch_add(1, Ordering::SeqCst)) {
            device.raw.destroy();
        }
        if self.capacity.is_some_and(|capacity| members > capacity) {
            device.buffer(1 << 40, wgpu::BufferUsages::STORAGE);
        }
    }
}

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
    for (index, model) in models.enumerate() {
        let swept = model.parameters().chain(model.states()).next().unwrap();
        let system = System::new(&model, &[], &[model.symbol(swept).unwrap()]).unwrap();
        for (variant, (method, precision)) in
            methods.iter().flat_map(|&method| PRECISIONS.map(|precision| (method, precision))).enumerate()
        {
            if matches!(method, Method::Composition { .. }) && !system.is_quadratic() {
                continue;
            }
            let observe = Observe {
                range: (index + variant) % 2 == 0,
                period: (index + variant / 3) % 2 == 0,
                ..Observe::default()
            }
            .completed();
            let monitor_every = [0, 1, 7][(index + variant / 3) % 3];
            let tracking = Tracking { monitor_every, observe, local_error: true, saves: variant % 2 == 0 };
            let span = Span::new(0.0, 1.0).unwrap();
            let problem =
                Problem::new(system.clone(), method, Stepping::Equal(EqualSteps { span, count: 1 }), tracking).unwrap();
            validate(&Shader::new(&problem, Arithmetic::cautious(precision)).source, precision);
            let settings = Control {
                switches: true,
                ..Control::new(1e-6, (index % 2 == 0).then_some(1e-9), None, Some(0.1), 1.0).unwrap()
            };
            let controlled = Problem::new(
                system.clone(),
                method,
                Stepping::controlled(settings, span),
                Tracking { local_error: false, ..tracking },
            );
            if let Some(problem) = controlled.ok().filter(|_| index % 3 == 0) {
                validate(&Shader::new(&problem, Arithmetic::cautious(precision)).source, precision);
            }
        }
    }
    PRECISIONS
        .into_iter()
        .for_each(|precision| validate(&self_test::source(Arithmetic::cautious(precision)), precision));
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
            let (right, found) = (check(Sabotage::default()), check(wrong.clone()));
            assert!(right.passed && right.carried == 0, "{model} in {precision}: {right:?}");
            assert_eq!(found.disagreeing, 8, "{model} in {precision} at {rtol}: {found:?}");
        }
    }
    assert!(!sabotaged("lv-reversible", Precision::F64, wrong).rtol(1e-5).run().unwrap().passed());
}

#[test]
fn under_step_control_lost_work_is_noticed() {
    for cut in [
        ("if !goes_on || attempts == settings.attempts { break; }", "if !goes_on || attempts == 7u { break; }"),
        ("if place >= settings.end_place { return; }", "if place + 1u >= settings.end_place { return; }"),
        ("if correction == 3u { break; }", "if correction == 2u { break; }"),
    ] {
        let sweep = sabotaged("lv-reversible", Precision::F64, Sabotage { text: Some(cut), ..Sabotage::default() });
        // A retry may take so few attempts at a time that none is lost.
        match sweep.method(Method::cdc(3, 9, Corrector::Midpoint)).rtol(1e-9).run() {
            Ok(summary) => assert!(summary.passed() && summary.warnings[0].contains("cut short")),
            Err(error) => assert!(error.kind() == ErrorKind::Run && error.to_string().contains("cut short"), "{error}"),
        }
    }
}

#[test]
fn a_wrong_logarithm_fails_check_though_the_states_are_right() {
    let wrong = Sabotage { text: Some(("mul(s, series))", "mul(s, series) * 1.000001)")), ..Sabotage::default() };
    let found = sabotaged("lv-bihamiltonian", Precision::F64, wrong).span(0.0, 10.0).check().unwrap();
    assert!(!found.passed && found.max_state_difference < 1e-12, "{found:?}");
}

#[test]
fn a_dispatch_that_is_cut_short_fails_check() {
    let cuts = [
        ("if steps == last { break; }", "if steps == last || steps == 9999u { break; }"),
        ("if correction == 3u { break; }", "if correction == 2u { break; }"),
        ("if member >= settings.end_member { return; }", "if member + 1u >= settings.end_member { return; }"),
    ];
    for cut in cuts {
        let sweep = sabotaged("lv-reversible", Precision::F64, Sabotage { text: Some(cut), ..Sabotage::default() });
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
