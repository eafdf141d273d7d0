//! A shader on an open device, with its buffers.

use super::{
    device::{Device, DeviceFailure, dispatch},
    wgsl::WORKGROUP,
};
use encase::{ShaderType, UniformBuffer, internal::WriteInto};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use wgpu::{Buffer, BufferBindingType, BufferUsages};

/// Room for either shader's settings.
const SETTINGS_BYTES: usize = 64;
const STORAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC);
/// For each `Binding`, whether shaders only read it.
const READ_ONLY: [bool; 5] = [true, false, true, false, false];

/// The storage buffers, in the order of their bindings in `shaders/member.wgsl`.
#[derive(Debug, Clone, Copy)]
pub enum Binding {
    Inputs = 1,
    Records,
    Stops,
    Saved,
    Lists,
}

pub struct Session {
    pub device: Arc<Device>,
    pipeline: wgpu::ComputePipeline,
    /// The settings, and then one for each `Binding`.
    buffers: Vec<Buffer>,
    group: wgpu::BindGroup,
    staging: Buffer,
}

impl Session {
    pub fn new(device: Device, source: &str) -> Result<Self, DeviceFailure> {
        let storage = READ_ONLY.map(|read_only| BufferBindingType::Storage { read_only });
        let pipeline =
            device.attempt(|| device.pipeline(source, &[&[BufferBindingType::Uniform][..], &storage].concat()))?;
        let session = Self::with_buffers(Arc::new(device), pipeline)?;
        // An empty dispatch makes the driver finish compiling now, and not within a timed one.
        session.run(1).map(|_| session)
    }

    /// The same shader on the same device, with buffers of its own.
    pub fn sibling(&self) -> Result<Self, DeviceFailure> {
        Self::with_buffers(self.device.clone(), self.pipeline.clone())
    }

    fn with_buffers(device: Arc<Device>, pipeline: wgpu::ComputePipeline) -> Result<Self, DeviceFailure> {
        let (buffers, group, staging) = device.attempt(|| {
            let mut buffers = vec![device.buffer(SETTINGS_BYTES, BufferUsages::UNIFORM)];
            buffers.extend(READ_ONLY.map(|_| device.buffer(0, STORAGE)));
            let group = device.bind(&pipeline, &Vec::from_iter(&buffers));
            Ok((buffers, group, device.buffer(0, BufferUsages::MAP_READ)))
        })?;
        Ok(Self { device, pipeline, buffers, group, staging })
    }

    /// Makes room for this many bytes. The buffer's contents are lost if it has to grow.
    pub fn reserve(&mut self, binding: Binding, bytes: usize) -> Result<(), DeviceFailure> {
        let Self { device, pipeline, buffers, group, .. } = self;
        device.attempt(|| {
            if buffers[binding as usize].size() < bytes as u64 {
                buffers[binding as usize] = device.buffer(bytes, STORAGE);
                *group = device.bind(pipeline, &Vec::from_iter(&*buffers));
            }
            Ok(())
        })
    }

    /// Writes to the start of a buffer.
    pub fn write(&mut self, binding: Binding, data: &[impl bytemuck::Pod]) -> Result<(), DeviceFailure> {
        self.reserve(binding, size_of_val(data))?;
        self.device.attempt(|| {
            self.device.queue.write_buffer(&self.buffers[binding as usize], 0, bytemuck::cast_slice(data));
            Ok(())
        })
    }

    /// Makes room for this many bytes, all zero.
    pub fn clear(&mut self, binding: Binding, bytes: usize) -> Result<(), DeviceFailure> {
        self.reserve(binding, bytes)?;
        self.device.attempt(|| {
            self.device.submit(|encoder| encoder.clear_buffer(&self.buffers[binding as usize], 0, None));
            Ok(())
        })
    }

    /// Fills `cells` from the start of a buffer.
    pub fn read(&mut self, binding: Binding, cells: &mut [u64]) -> Result<(), DeviceFailure> {
        let Self { device, buffers, staging, .. } = self;
        device.attempt(|| {
            if staging.size() < size_of_val(cells) as u64 {
                *staging = device.buffer(size_of_val(cells), BufferUsages::MAP_READ);
            }
            if cells.is_empty() { Ok(()) } else { device.read(&buffers[binding as usize], staging, cells) }
        })
    }

    /// Runs this many threads and waits for them. Returns the count at the head of `Binding::Lists`.
    fn run(&self, threads: usize) -> Result<usize, DeviceFailure> {
        let Self { device, pipeline, buffers, group, staging } = self;
        let (commands, mut head) =
            (|encoder: &mut _| dispatch(encoder, pipeline, group, threads.div_ceil(WORKGROUP)), [0]);
        device.attempt(|| device.read_after(commands, &buffers[Binding::Lists as usize], staging, &mut head))?;
        Ok(head[0] as u32 as usize)
    }

    /// Likewise with these settings, and also returns how long that took.
    pub fn dispatch(
        &self,
        settings: &(impl ShaderType + WriteInto),
        threads: usize,
    ) -> Result<(usize, Duration), DeviceFailure> {
        let mut bytes = UniformBuffer::new(Vec::new());
        bytes.write(settings).map_err(|cause| cause.to_string())?;
        let started = Instant::now();
        self.device.attempt(|| {
            self.device.queue.write_buffer(&self.buffers[0], 0, bytes.as_ref());
            Ok(())
        })?;
        self.run(threads).map(|count| (count, started.elapsed()))
    }
}
