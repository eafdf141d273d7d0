//! The host's one call, with each way of stepping.

use super::{Allowance, Backend, Batch, Integrator, Request};
use crate::{
    base::notes::Notes,
    method::{Control, EqualSteps, Method, Saves, Span, Stepping},
    model::{Model, Options, System},
    problem::{Problem, Tracking},
};
use std::sync::{Arc, atomic::Ordering};

const DECAY: &str = "state.x = 1\nequations.x = '-x'\ninvariants.H = 'x*exp(t)'\n";
const DOUBLED_ONCE: &str = "[[events]]\nname = 'double'\nat = 0.505\nset.x = '2*x'";
const SPAN: Span = Span { t_start: 0.0, t_end: 1.0 };
const STEPS: Stepping = Stepping::Equal(EqualSteps { span: SPAN, count: 100 });
const STARTS: [f64; 2] = [1.0, 3.0];

/// Members with each of `STARTS`, headed for a save every hundredth of the span.
fn saving_batch(model: &str, stepping: Stepping) -> Batch {
    let model = Model::parse(model).unwrap().with(Options { t_end: SPAN.t_end, ..Options::default() }).unwrap();
    let system = System::new(&model, &[], &[model.symbol("x").unwrap()]).unwrap();
    let tracking = Tracking { monitor_every: 1, saves: true, ..Tracking::default() };
    let problem = Arc::new(Problem::new(system, Method::taylor(10), stepping, tracking).unwrap());
    let saves = Saves::new(&stepping, Some(0.01), None).unwrap().unwrap();
    let mut batch = Batch::new(problem, STARTS.len(), STARTS.to_vec());
    batch.head_for_saves(&saves, 0..saves.count());
    batch
}

#[test]
fn every_stepping_saves_the_solution_whatever_the_allowance() {
    let controlled = Stepping::controlled(Control::new(1e-12, None, None, None, 1.0).unwrap(), SPAN);
    let with_event = format!("{DECAY}{DOUBLED_ONCE}");
    for (model, stepping) in [(DECAY, STEPS), (&with_event, STEPS), (DECAY, controlled), (&with_event, controlled)] {
        for backend in [Backend::Reference, Backend::Cpu, Backend::Gpu] {
            let mut at_once = saving_batch(model, stepping);
            let mut in_parts = Batch { id: u64::MAX, ..at_once.clone() };
            let request = Request { backend, ..Request::default() };
            let mut integrator = Integrator::new(at_once.problem.clone(), &request, &Notes::default()).unwrap();
            integrator.finish(&mut at_once).unwrap();
            while !integrator.advance(&mut in_parts, Allowance::steps(7)).unwrap() {}
            assert_eq!(at_once.saved.frames, in_parts.saved.frames, "{backend} with {stepping:?}");

            for (place, start) in STARTS.into_iter().enumerate() {
                for save in 0..=100 {
                    let frame = at_once.frame(place, save).unwrap();
                    let doubled = if model != DECAY && save > 50 { 2.0 } else { 1.0 };
                    let exact = doubled * start * (-0.01 * save as f64).exp();
                    let drift = frame[frame.len() - 1];
                    assert!(
                        (frame[0] - exact).abs() < 1e-11 && drift.abs() < 1e-11,
                        "{backend}, save {save}: {frame:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn equal_steps_that_events_cut_are_saved_on_the_device() {
    let mut batch = saving_batch(&format!("{DECAY}{DOUBLED_ONCE}"), STEPS);
    let request = Request { backend: Backend::Gpu, ..Request::default() };
    Integrator::new(batch.problem.clone(), &request, &Notes::default()).unwrap().finish(&mut batch).unwrap();
    assert!(batch.frame(1, 100).is_some());
    assert_eq!(request.sabotage.uploads.load(Ordering::SeqCst), 1);
}
