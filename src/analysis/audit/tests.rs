use super::*;
use crate::{
    Model,
    analysis::probe::{self, BackEndProbe},
    method::{Control, Method, Stepping},
    problem::Tracking,
};

/// The final states of a model under step control, and the audit of them. Neither the run nor the audit heeds any gate.
fn without_gates(model: &str, method: Method) -> (Vec<f64>, Accuracy) {
    let mut system = System::new(&Model::parse(model).unwrap(), &[], &[]).unwrap();
    system.gates.clear();
    let span = Span::new(0.0, 168.0).unwrap();
    let stepping = Stepping::controlled(Control::new(1e-9, None, None, None, 168.0).unwrap(), span);
    let mut integrator = probe::on_cpu(Problem::new(system, method, stepping, Tracking::default()).unwrap()).unwrap();
    let mut run = BackEndProbe::new(&mut integrator, &InputRows::one(&[]));
    run.run_to_end().unwrap();
    let batch = run.into_batch();
    let findings = audit(&mut integrator, &batch, &[0], None, LEAST_WORK, &Notes::default()).unwrap();
    (batch.record(0).state().to_vec(), Accuracy::of(&findings, &[], 0.0))
}

#[test]
fn a_pulse_that_the_run_steps_over_is_found_without_gates() {
    for method in [Method::taylor(14), Method::Rosenbrock, Method::sdc(7, 6)] {
        for (start, width) in [(48.0, 2.0), (101.3, 0.4), (157.7, 0.25)] {
            let end = start + width;
            let model = format!("state.x = 1\nequations.x = 'tanh(100*(t - {start})) - tanh(100*(t - {end}))'");
            let (states, accuracy) = without_gates(&model, method);
            assert!((states[0] - 1.0).abs() < 1e-9, "the run has not missed the pulse");
            // The pulse adds twice its width.
            let exact = 2.0 * width / (1.0 + 2.0 * width);
            assert!((accuracy.error.unwrap() - exact).abs() < 1e-6, "{method:?} {start}: {accuracy:?}");
        }
    }
}
