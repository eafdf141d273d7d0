//! An open device, on which every failure comes back as a value.

use super::{
    adapters::{Adapter, F64_FEATURES},
    spirv,
    wgsl::WORKGROUP,
};
use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, OnceLock},
    time::Duration,
};
use wgpu::{Buffer, BufferUsages, ComputePipeline, Features};

/// What went wrong on a device, in words.
pub type DeviceFailure = String;
pub type DeviceResult<T> = Result<T, DeviceFailure>;

/// How long the host waits for the device. A dispatch is sized for 0.1 s, but a driver may compile the shader within the first
/// one, and that can take minutes.
const PATIENCE: Duration = Duration::from_secs(900);
/// No buffer is smaller, since a binding must have room for one element of the array that the shader declares.
const LEAST_BUFFER_BYTES: usize = 16;

pub struct Device {
    pub raw: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The first error or loss that wgpu reported.
    failure: Arc<OnceLock<DeviceFailure>>,
}

thread_local!(static CATCHING: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread would be caught and reported as a device's failure.
pub fn catches_panics() -> bool {
    CATCHING.get()
}

/// Does `work`, and turns a panic into a failure. wgpu panics when a wait meets a lost device.
fn catching<T>(work: impl FnOnce() -> DeviceResult<T>) -> DeviceResult<T> {
    let was_catching = CATCHING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(was_catching);
    outcome.unwrap_or_else(|payload| {
        Err(payload.downcast_ref::<String>().cloned().unwrap_or_else(|| "the driver failed".to_owned()))
    })
}

/// Adds one dispatch of a pipeline to the commands of `encoder`.
pub fn encode_dispatch(
    encoder: &mut wgpu::CommandEncoder,
    pipeline: &ComputePipeline,
    group: &wgpu::BindGroup,
    workgroups: usize,
) {
    let mut pass = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(pipeline);
    pass.set_bind_group(0, group, &[]);
    pass.dispatch_workgroups(workgroups as u32, 1, 1);
}

impl Device {
    /// Opens with wgpu's default limits, which every device has, and not the adapter's own.
    pub fn open(adapter: &Adapter) -> DeviceResult<Self> {
        let mut wanted = F64_FEATURES;
        if adapter.raw.get_info().backend == wgpu::Backend::Vulkan {
            wanted |= Features::PASSTHROUGH_SHADERS;
        }
        let descriptor =
            wgpu::DeviceDescriptor { required_features: adapter.raw.features() & wanted, ..Default::default() };
        let (raw, queue) = catching(|| {
            pollster::block_on(adapter.raw.request_device(&descriptor)).map_err(|cause| cause.to_string())
        })?;
        let device = Self { raw, queue, failure: Arc::default() };
        device.listen_for_failures();
        Ok(device)
    }

    /// Keeps the first error or loss that wgpu reports. Without a listener, wgpu would panic at an error.
    fn listen_for_failures(&self) {
        let failure = self.failure.clone();
        self.raw.on_uncaptured_error(Arc::new(move |error| {
            failure.get_or_init(|| error.to_string().trim().to_owned());
        }));
        let failure = self.failure.clone();
        self.raw.set_device_lost_callback(move |reason, message| {
            failure.get_or_init(|| format!("the device was lost ({reason:?}) {message}").trim().to_owned());
        });
    }

    fn fail_if_reported(&self) -> DeviceResult<()> {
        match self.failure.get() {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    /// Does work on the device. It fails if the device has reported anything, now or before.
    pub fn checked<T>(&self, work: impl FnOnce() -> DeviceResult<T>) -> DeviceResult<T> {
        let outcome = catching(work);
        self.fail_if_reported()?;
        outcome
    }

    pub fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        let size = bytes.max(LEAST_BUFFER_BYTES) as u64;
        self.raw.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        })
    }

    /// Whether the device takes the SPIR-V of `spirv::compile` in place of WGSL.
    pub fn takes_spirv(&self) -> bool {
        self.raw.features().contains(Features::PASSTHROUGH_SHADERS)
    }

    #[allow(unsafe_code)]
    fn module(&self, source: &str) -> DeviceResult<wgpu::ShaderModule> {
        if !self.takes_spirv() {
            let source = wgpu::ShaderSource::Wgsl(source.into());
            return Ok(self.raw.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }));
        }
        let has_f64 = self.raw.features().contains(F64_FEATURES);
        let entry = wgpu::PassthroughShaderEntryPoint { name: "main".into(), workgroup_size: (WORKGROUP as u32, 1, 1) };
        let descriptor = wgpu::ShaderModuleDescriptorPassthrough {
            entry_points: vec![entry].into(),
            spirv: Some(spirv::compile(source, has_f64)?.into()),
            ..Default::default()
        };
        // SAFETY: the words are naga's for a module that it has validated for this device, with every index checked, and differ from
        // them in decorations alone. tests/drivers.sh holds them against Khronos's validation layer.
        // The gain is valid SPIR-V, and df64 without guards: docs/performance.md has the counts.
        Ok(unsafe { self.raw.create_shader_module_passthrough(descriptor) })
    }

    /// A pipeline whose bindings, from 0 on, are of these types. They must be those that the shader declares.
    pub fn pipeline(&self, source: &str, bindings: &[wgpu::BufferBindingType]) -> DeviceResult<ComputePipeline> {
        let entry = |(&ty, binding)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let entries: Vec<_> = bindings.iter().zip(0..).map(entry).collect();
        let group =
            self.raw.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        let layout = self.raw.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&group)],
            immediate_size: 0,
        });
        let module = self.module(source)?;
        Ok(self.raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&layout),
            module: &module,
            entry_point: Some("main"),
            compilation_options: Default::default(),
            cache: None,
        }))
    }

    /// Gives the pipeline's bindings, from 0 on, these buffers.
    pub fn bind(&self, pipeline: &ComputePipeline, buffers: &[Buffer]) -> wgpu::BindGroup {
        let entries: Vec<_> = buffers
            .iter()
            .zip(0..)
            .map(|(buffer, binding)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        self.raw.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries,
        })
    }

    pub fn submit(&self, commands: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let mut encoder = self.raw.create_command_encoder(&Default::default());
        commands(&mut encoder);
        self.queue.submit([encoder.finish()]);
    }

    /// Waits until the device has done all that was submitted.
    fn wait(&self) -> DeviceResult<()> {
        let until_done = wgpu::PollType::Wait { submission_index: None, timeout: Some(PATIENCE) };
        self.raw.poll(until_done).map_err(|cause| cause.to_string())?;
        self.fail_if_reported()
    }

    /// Fills `cells` from the start of `source`, by way of the mappable buffer `staging`.
    pub fn read(&self, source: &Buffer, staging: &Buffer, cells: &mut [u64]) -> DeviceResult<()> {
        self.read_after(|_| {}, source, staging, cells)
    }

    /// Runs `commands`, and then does what `read` does, all in one submission.
    pub fn read_after(
        &self,
        commands: impl FnOnce(&mut wgpu::CommandEncoder),
        source: &Buffer,
        staging: &Buffer,
        cells: &mut [u64],
    ) -> DeviceResult<()> {
        let bytes = size_of_val(cells) as u64;
        self.submit(|encoder| {
            commands(encoder);
            encoder.copy_buffer_to_buffer(source, 0, staging, 0, bytes);
        });
        staging.map_async(wgpu::MapMode::Read, ..bytes, drop);
        self.wait()?;
        // The mapping's own result was dropped above, since a mapping that failed gives no view.
        let view = staging.get_mapped_range(..bytes).map_err(|cause| cause.to_string())?;
        bytemuck::cast_slice_mut(cells).copy_from_slice(&view);
        drop(view);
        staging.unmap();
        Ok(())
    }
}
