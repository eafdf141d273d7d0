//! What `cargo fuzz` calls. It exists only in its builds.

use crate::{
    Ensemble, Model,
    backend::{Backend, Batch, Integrator, Request},
    base::notes::Notes,
    ensemble::Members,
    method::{Control, Method, Span},
    model::{Options, Transforms, columns::Names},
    problem::{Controlled, Observe, Problem, every_column},
    table::{Dialect, Table, community, import::import, sheet::Sheet},
};
use std::sync::LazyLock;

/// Reads a model, binds it with and without its transforms, and takes a few attempts on the reference and on the CPU.
pub fn model(text: &str) {
    let Ok(model) = Model::parse(text) else { return };
    let span = Span { t_start: 0.0, t_end: 1.0, steps: 0 };
    let pick = |every: usize| text.len().is_multiple_of(every);
    let first = model.states().next().map(str::to_owned);
    let asked = Transforms {
        log_states: pick(3),
        extinction: pick(5).then_some(1e-3),
        peaks: first.filter(|_| pick(7)),
        sensitivity: model.parameters().take(pick(11).into()).map(str::to_owned).collect(),
        ..Transforms::default()
    };
    let options = Options { t_end: 1.0, asked, exponents: pick(13).into(), ..Options::default() };
    let attempts = |backend: Backend| {
        let model = model.with(options.clone()).unwrap_or_else(|_| model.clone());
        let members = Members::new(&model, &Ensemble::new(), &Names::new(&model), &Notes::default())?;
        let inputs = members.inputs(0..1)?;
        let method = [Method::taylor(4), Method::Rosenbrock][text.len() % 2];
        let control = Controlled { settings: Control::new(1e-4, None, None, None, 1.0)?, span };
        let problem = Problem::new(members.system, method, 1, Observe::default())?.under(control)?;
        let request = Request { backend, threads: Some(1), ..Request::default() };
        let mut batch = Batch::new(&problem, span, 1, inputs);
        Integrator::new(problem.into(), &request, &Notes::default())?.attempt(&mut batch, 4, None)
    };
    drop([Backend::Reference, Backend::Cpu].map(attempts));
}

/// Reads a table both ways.
pub fn table(bytes: &[u8]) {
    static MODEL: LazyLock<crate::Result<Model>> = LazyLock::new(|| Model::open("predator-prey"));
    let notes = Notes::default();
    let (Ok(sheet), Ok(model)) = (Sheet::new("t.csv".as_ref(), bytes.to_vec(), &Dialect::default(), &notes), &*MODEL)
    else {
        return;
    };
    if let Ok(table) = Table::from_sheet(&sheet, model, &every_column(model), &notes) {
        assert!(
            (0..table.rows())
                .all(|row| table.labels(row).count() == table.label_names.len() && !table.row(row).is_empty())
        );
    }
    for growth in [None, Some(&sheet)] {
        drop(import(
            &sheet,
            &community::Options { growth, perturbation: growth.map(|_| ("2", (0.0, 1.0))), ..Default::default() },
            &notes,
        ));
    }
}
