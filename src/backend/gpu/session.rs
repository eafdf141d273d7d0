//! A shader on an open device, with its buffers.

use super::{
    device::{Device, DeviceFailure},
    wgsl::{Shader, WORKGROUP},
};
use crate::base::pace::Pace;
use encase::{ShaderType, UniformBuffer, internal::WriteInto};
use std::time::{Duration, Instant};
use wgpu::{Buffer, BufferBindingType, BufferUsages};

/// Lavapipe ends all of a thread's loops, without a word, after 65,535 turns in total.
const TURNS_PER_DISPATCH: u32 = 60_000;
/// Room for either shader's settings.
const SETTINGS_BYTES: usize = 64;

/// The storage buffers, in the order of their bindings. The last three are for step control.
#[derive(Debug, Clone, Copy)]
pub enum Binding {
    Inputs = 1,
    Records,
    Stops,
    Saved,
    Lists,
}

pub struct Session {
    pub device: Device,
    pipeline: wgpu::ComputePipeline,
    /// The settings, and then one for each `Binding`.
    buffers: Vec<Buffer>,
    group: wgpu::BindGroup,
    staging: Buffer,
    /// The steps or attempts that a thread may take in one dispatch.
    pub most_steps: u32,
    /// Member-steps in a dispatch.
    pub pace: Pace,
    /// The most members so far. Fewer take no less time on a device that they do not fill.
    pub widest: usize,
}

const STORAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC);

impl Session {
    pub fn new(device: Device, shader: &Shader, dispatch_time: Duration) -> Result<Self, DeviceFailure> {
        let (pipeline, buffers, group, staging) = device.attempt(|| {
            let storage = [true, false, true, false, false].map(|read_only| BufferBindingType::Storage { read_only });
            let pipeline = device.pipeline(&shader.source, &[&[BufferBindingType::Uniform][..], &storage].concat());
            let mut buffers = vec![device.buffer(SETTINGS_BYTES, BufferUsages::UNIFORM)];
            buffers.extend(storage.map(|_| device.buffer(0, STORAGE)));
            let group = device.bind(&pipeline, &Vec::from_iter(&buffers));
            // An empty dispatch makes the driver finish compiling now, and not within a timed one.
            device.dispatch(&pipeline, &group, 1)?;
            Ok((pipeline, buffers, group, device.buffer(0, BufferUsages::MAP_READ)))
        })?;
        let (most_steps, pace) = ((TURNS_PER_DISPATCH / shader.turns_per_step).max(1), Pace::new(4096, dispatch_time));
        Ok(Self { device, pipeline, buffers, group, staging, most_steps, pace, widest: 1 })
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

    /// Runs this many threads, waits for them, and returns how long that took.
    pub fn dispatch(
        &self,
        settings: &(impl ShaderType + WriteInto),
        threads: usize,
    ) -> Result<Duration, DeviceFailure> {
        let mut bytes = UniformBuffer::new(Vec::new());
        bytes.write(settings).map_err(|cause| cause.to_string())?;
        let started = Instant::now();
        self.device.attempt(|| {
            self.device.queue.write_buffer(&self.buffers[0], 0, bytes.as_ref());
            self.device.dispatch(&self.pipeline, &self.group, threads.div_ceil(WORKGROUP))
        })?;
        Ok(started.elapsed())
    }

    /// The threads of one dispatch, if each takes a single step.
    pub fn most_threads(&self) -> usize {
        (self.pace.work() as usize).next_multiple_of(WORKGROUP)
    }
}
