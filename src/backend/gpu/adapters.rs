//! Finding adapters and choosing among them.

use crate::base::{
    error::{Error, Result},
    text,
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

/// Every adapter that `WGPU_BACKEND` allows, the most powerful kind first.
pub fn all() -> Vec<Adapter> {
    static INSTANCE: OnceLock<Instance> = OnceLock::new();
    let instance = INSTANCE.get_or_init(|| Instance::new(InstanceDescriptor::new_without_display_handle_from_env()));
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

pub fn hardware() -> Result<Adapter> {
    all().into_iter().find(|adapter| !adapter.is_software()).ok_or_else(|| Error::run("there is no hardware GPU"))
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
