//! Finding adapters and choosing among them. An *adapter* is a GPU as one graphics interface offers it, or software in its place.

use super::allotment::{Allotment, Card, allot, nvidia_uuid};
use crate::{
    backend::{Backend, Request},
    base::{
        error::{Error, Result},
        flags::{BACKEND_CPU, DEVICE},
        message,
        notes::Notes,
        text,
        warning::Warning,
    },
    problem::Precision,
};
use std::sync::OnceLock;
use wgpu::{DeviceType, Features, Instance, InstanceDescriptor};

/// What a user is told if there is no adapter at all.
pub fn no_adapter_message() -> String {
    format!(
        "no GPU adapter was found. Install your GPU's Vulkan, Metal or DX12 driver \
    (for a software adapter on Debian: apt install mesa-vulkan-drivers libvulkan1), or use {BACKEND_CPU}"
    )
}

/// What the f64 shaders need. They read exponents through u64, so they need 64-bit integers too.
pub const F64_FEATURES: Features = Features::SHADER_F64.union(Features::SHADER_INT64);

#[derive(Clone)]
pub struct Adapter {
    pub raw: wgpu::Adapter,
}

impl Adapter {
    pub fn is_software(&self) -> bool {
        self.raw.get_info().device_type == DeviceType::Cpu
    }

    pub fn has_f64(&self) -> bool {
        self.raw.features().contains(F64_FEATURES)
    }

    pub fn driver(&self) -> String {
        let info = self.raw.get_info();
        format!("{} {}", info.driver, info.driver_info)
    }

    pub fn describe(&self) -> String {
        let info = self.raw.get_info();
        let kind = match info.device_type {
            DeviceType::DiscreteGpu => "a discrete GPU",
            DeviceType::IntegratedGpu => "an integrated GPU",
            DeviceType::VirtualGpu => "a virtual GPU",
            DeviceType::Cpu => "a software adapter",
            DeviceType::Other => "a GPU",
        };
        format!("{}, {kind} on {}", info.name, info.backend)
    }

    fn card(&self) -> Card {
        let info = self.raw.get_info();
        Card { vendor: info.vendor, model: info.device, bus: info.device_pci_bus_id.to_lowercase() }
    }
}

/// The adapters are looked for once, since that loads every driver.
static FOUND: OnceLock<FoundAdapters> = OnceLock::new();

struct FoundAdapters {
    adapters: Vec<Adapter>,
    /// The process that loaded the drivers.
    process: u32,
}

/// Every adapter that `WGPU_BACKEND` allows, the most powerful kind first.
pub fn all() -> Vec<Adapter> {
    FOUND.get_or_init(|| FoundAdapters { adapters: find_all(), process: std::process::id() }).adapters.clone()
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
    adapters.into_iter().map(|raw| Adapter { raw }).collect()
}

/// The adapters to try for a request, in order. A software adapter is among them only if the user insists on a GPU,
/// and there is no other.
pub fn candidates(request: &Request, notes: &Notes) -> Result<Vec<Adapter>> {
    let is_forked = FOUND.get().is_some_and(|found| found.process != std::process::id());
    if is_forked {
        return Err(Error::run(
            "a GPU's driver does not work in a process that was forked after it was loaded. Start the process afresh, as multiprocessing's method `spawn` does",
        ));
    }
    if request.device.is_some() {
        return Ok(vec![choose(request.device.as_deref())?]);
    }
    let (software, hardware): (Vec<Adapter>, Vec<Adapter>) = all().into_iter().partition(Adapter::is_software);
    let mut adapters = if !hardware.is_empty() {
        allotted(hardware, notes)?
    } else if request.backend != Backend::Gpu {
        return Err(Error::run("there is no hardware GPU"));
    } else if software.is_empty() {
        return Err(Error::run(no_adapter_message()));
    } else {
        software
    };
    if request.precision == Precision::F64 {
        // Adapters that lack f64 go last. The others keep their order.
        adapters.sort_by_key(|adapter| !adapter.has_f64());
    }
    Ok(adapters)
}

/// The adapters that a cluster has given to this job, or all if that cannot be told.
fn allotted(adapters: Vec<Adapter>, notes: &Notes) -> Result<Vec<Adapter>> {
    let cards: Vec<Card> = adapters.iter().map(Adapter::card).collect();
    match allot(&cards, &|name| std::env::var(name).ok(), &nvidia_uuid) {
        Allotment::Any => Ok(adapters),
        Allotment::Cards(positions) => Ok(positions.into_iter().map(|position| adapters[position].clone()).collect()),
        Allotment::Nothing(variable) => Err(Error::run(format!(
            "{variable} gives this job no GPU that Vulkan, Metal or DX12 can use. Ask for a whole GPU, or name one with {DEVICE}"
        ))),
        Allotment::Unknown(variable) => {
            notes.warn(Warning::CardUnknown { variable });
            Ok(adapters)
        }
    }
}

/// The adapter that `--device` names, by its index or by a part of its description. Without a name, it is the best one.
pub fn choose(wanted: Option<&str>) -> Result<Adapter> {
    let adapters = all();
    let best = adapters.first().ok_or_else(|| Error::run(no_adapter_message()))?;
    let Some(wanted) = wanted else { return Ok(best.clone()) };
    // A longer number, such as 4090, is a part of a name.
    let index = if wanted.len() <= 2 { wanted.parse::<usize>().ok() } else { None };
    let found = match index {
        Some(index) => adapters.get(index),
        None => adapters.iter().find(|adapter| adapter.describe().to_lowercase().contains(&wanted.to_lowercase())),
    };
    found.cloned().ok_or_else(|| {
        let known: Vec<String> =
            adapters.iter().enumerate().map(|(index, adapter)| format!("{index}: {}", adapter.describe())).collect();
        Error::input(format!(
            "{} matches no adapter. Give an index or a part of a name from: {}",
            message::with_value(DEVICE, text::excerpt(wanted)),
            known.join("; ")
        ))
    })
}
