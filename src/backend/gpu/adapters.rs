//! Finding adapters and choosing among them.

use super::allotment::{Allotment, Card, allot, nvidia_uuid};
use crate::{
    backend::{Backend, Request},
    base::{
        error::{Error, Result},
        notes::Notes,
        text,
        warning::Warning,
    },
    problem::Precision,
};
use std::sync::OnceLock;
use wgpu::{DeviceType, Features, Instance, InstanceDescriptor};

pub const NO_ADAPTER: &str = "no GPU adapter was found. Install your GPU's Vulkan, Metal or DX12 driver \
    (for a software adapter on Debian: apt install mesa-vulkan-drivers libvulkan1), or use --backend cpu";

/// What the f64 shaders need: they read exponents through u64.
pub const F64: Features = Features::SHADER_F64.union(Features::SHADER_INT64);

#[derive(Clone)]
pub struct Adapter(pub wgpu::Adapter);

impl Adapter {
    pub fn is_software(&self) -> bool {
        self.0.get_info().device_type == DeviceType::Cpu
    }

    pub fn has_f64(&self) -> bool {
        self.0.features().contains(F64)
    }

    pub fn driver(&self) -> String {
        let info = self.0.get_info();
        format!("{} {}", info.driver, info.driver_info)
    }

    pub fn describe(&self) -> String {
        let info = self.0.get_info();
        let kind = match info.device_type {
            DeviceType::DiscreteGpu => "a discrete GPU",
            DeviceType::IntegratedGpu => "an integrated GPU",
            DeviceType::VirtualGpu => "a virtual GPU",
            DeviceType::Cpu => "a software adapter",
            DeviceType::Other => "a GPU",
        };
        format!("{}, {kind} on {}", info.name, info.backend)
    }
}

/// The adapters, and the process that found them.
static FOUND: OnceLock<(Vec<Adapter>, u32)> = OnceLock::new();

/// Every adapter that `WGPU_BACKEND` allows, the most powerful kind first.
pub fn all() -> Vec<Adapter> {
    FOUND.get_or_init(|| (find_all(), std::process::id())).0.clone()
}

fn find_all() -> Vec<Adapter> {
    let instance = Instance::new(InstanceDescriptor::new_without_display_handle_from_env());
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    let preference = [
        DeviceType::DiscreteGpu,
        DeviceType::IntegratedGpu,
        DeviceType::VirtualGpu,
        DeviceType::Other,
        DeviceType::Cpu,
    ];
    adapters.sort_by_key(|adapter| preference.iter().position(|&kind| kind == adapter.get_info().device_type));
    adapters.into_iter().map(Adapter).collect()
}

/// The adapters to try for a request, in order. A software adapter is among them only if the user insists on a GPU,
/// and there is no other.
pub fn candidates(request: &Request, notes: &Notes) -> Result<Vec<Adapter>> {
    if FOUND.get().is_some_and(|&(_, process)| process != std::process::id()) {
        return Err(Error::run(
            "a GPU's driver does not work in a process that was forked after it was loaded. Start the process afresh, as multiprocessing's method `spawn` does",
        ));
    }
    if request.device.is_some() {
        return choose(request.device.as_deref()).map(|adapter| vec![adapter]);
    }
    let (software, hardware): (Vec<Adapter>, Vec<Adapter>) = all().into_iter().partition(Adapter::is_software);
    let mut adapters = match request.backend {
        _ if !hardware.is_empty() => allotted(hardware, notes)?,
        Backend::Gpu if !software.is_empty() => software,
        Backend::Gpu => return Err(Error::run(NO_ADAPTER)),
        _ => return Err(Error::run("there is no hardware GPU")),
    };
    adapters.sort_by_key(|adapter| request.precision == Precision::F64 && !adapter.has_f64());
    Ok(adapters)
}

/// The adapters that a cluster has given to this job, or all if that cannot be told.
fn allotted(adapters: Vec<Adapter>, notes: &Notes) -> Result<Vec<Adapter>> {
    let card = |adapter: &Adapter| {
        let info = adapter.0.get_info();
        Card { vendor: info.vendor, model: info.device, bus: info.device_pci_bus_id.to_lowercase() }
    };
    let cards: Vec<Card> = adapters.iter().map(card).collect();
    match allot(&cards, &|name| std::env::var(name).ok(), &nvidia_uuid) {
        Allotment::Any => Ok(adapters),
        Allotment::Cards(places) => Ok(places.into_iter().map(|place| adapters[place].clone()).collect()),
        Allotment::Nothing(variable) => Err(Error::run(format!(
            "{variable} gives this job no GPU that Vulkan, Metal or DX12 can use. Ask for a whole GPU, or name one with --device"
        ))),
        Allotment::Unknown(variable) => {
            notes.warn(Warning::CardUnknown { variable });
            Ok(adapters)
        }
    }
}

/// The adapter with this index or this text in its description, or else the best.
pub fn choose(wanted: Option<&str>) -> Result<Adapter> {
    let adapters = all();
    let best = adapters.first().ok_or_else(|| Error::run(NO_ADAPTER))?;
    let Some(wanted) = wanted else { return Ok(best.clone()) };
    let by_index = wanted.parse::<usize>().ok().filter(|_| wanted.len() <= 2);
    let found = match by_index {
        Some(index) => adapters.get(index),
        None => adapters.iter().find(|adapter| adapter.describe().to_lowercase().contains(&wanted.to_lowercase())),
    };
    found.cloned().ok_or_else(|| {
        let known: Vec<String> =
            adapters.iter().enumerate().map(|(index, adapter)| format!("{index}: {}", adapter.describe())).collect();
        Error::input(format!(
            "--device {} matches no adapter. Give an index or a part of a name from: {}",
            text::excerpt(wanted),
            known.join("; ")
        ))
    })
}
