//! What a user asks of a sweep. `table.rs` declares each setting once, and the rest is made from that table: the flags in
//! `cli`, Python's keywords in `binding`, the builder methods of [`Sweep`], and in `store` the stored form, the command that
//! repeats a run and the differences that stop a resume.
//!
//! The flags that describe the members, such as `--grid`, are no settings. They make an `Ensemble`.

mod declaration;
mod stored;
mod table;
mod value;

pub use declaration::{Command, Heading, Role, Setting};
pub use table::{SETTINGS, Settings};
pub use value::{Kind, Value, list_or_axis, range_text};

use crate::{
    backend::{Backend, Request},
    ensemble::Ensemble,
    method::{Family, Method, Tuning},
    model::{Model, Transforms},
};

/// An ensemble of a model to integrate, and how. Each setting has the default of the command's flag
/// of the same name.
#[derive(Debug, Clone)]
#[must_use]
pub struct Sweep {
    pub(crate) model: Model,
    pub(crate) ensemble: Ensemble,
    pub(crate) settings: Settings,
    /// The parts of the request to the back end that no setting gives. `Sweep::full_request` adds the settings.
    pub(crate) request: Request,
    /// Whether the rows are gathered in memory.
    pub(crate) collects: bool,
}

impl Sweep {
    /// A sweep of these members, over the model's default span. Unless a step, a method, a tolerance or a budget
    /// is set, it takes the default step where that is accurate, and else runs under step control.
    pub fn new(model: Model, ensemble: Ensemble) -> Self {
        Self::with_settings(model, ensemble, Settings::default())
    }

    pub(crate) fn with_settings(model: Model, ensemble: Ensemble, settings: Settings) -> Self {
        Self { model, ensemble, settings, request: Request::default(), collects: false }
    }

    pub(crate) fn full_request(&self) -> Request {
        Request {
            backend: self.settings.backend.unwrap_or_default(),
            precision: self.settings.precision,
            device: self.settings.device.clone(),
            threads: self.settings.threads,
            ..self.request.clone()
        }
    }
}

impl Settings {
    /// Unless a back end is given, takes the one that is the default for this command.
    pub fn default_backend_for(&mut self, command: Command) {
        let asks_for_gpu = self.device.is_some() || self.precision.is_narrow();
        let default = match command {
            _ if asks_for_gpu => Backend::Gpu,
            Command::Check | Command::Shader => Backend::Gpu,
            Command::Trace | Command::Converge => Backend::Cpu,
            Command::Sweep | Command::Merge => Backend::Auto,
        };
        self.backend.get_or_insert(default);
    }

    pub fn tuning(&self) -> Tuning {
        Tuning {
            family: self.method,
            corrections: self.corrections,
            nodes: self.nodes,
            corrector: self.corrector,
            order: self.order,
        }
    }

    pub fn set_tuning(&mut self, tuning: Tuning) {
        self.method = tuning.family;
        self.corrections = tuning.corrections;
        self.nodes = tuning.nodes;
        self.corrector = tuning.corrector;
        self.order = tuning.order;
    }

    /// Asks for exactly this method.
    pub fn set_method(&mut self, method: Method) {
        let of = |family| Tuning { family: Some(family), ..Tuning::default() };
        self.set_tuning(match method {
            Method::Kahan => of(Family::Kahan),
            Method::Cdc { corrections, nodes, corrector } => Tuning {
                corrections: Some(corrections),
                nodes: Some(nodes),
                corrector: Some(corrector),
                ..of(Family::Cdc)
            },
            Method::Sdc { corrections, nodes } => {
                Tuning { corrections: Some(corrections), nodes: Some(nodes), ..of(Family::Sdc) }
            }
            Method::Composition { order } => Tuning { order: Some(order), ..of(Family::Composition) },
            Method::Taylor { order } => Tuning { order: Some(order), ..of(Family::Taylor) },
            Method::Rosenbrock => of(Family::Rosenbrock),
        });
    }

    pub fn transforms(&self) -> Transforms {
        Transforms {
            log_states: self.log_states,
            extinction: self.extinction,
            transient: self.transient,
            until_steady: self.until_steady,
            peaks: self.peaks.clone(),
            sensitivity: self.sensitivity.clone(),
        }
    }

    pub fn has_saves(&self) -> bool {
        self.save_interval.is_some() || self.save_at.is_some()
    }

    /// Whether each setting of this role has the same value in `other`.
    pub fn agree_in(&self, role: Role, other: &Self) -> bool {
        role.settings().all(|setting| setting.value(self) == setting.value(other))
    }

    /// Gives each setting of this role the value that it has in `other`.
    pub fn take_over(&mut self, role: Role, other: &Self) {
        for setting in role.settings() {
            (setting.copy)(self, other);
        }
    }
}
