//! A shader on an open device, and the dispatches that take members through it.

use super::{
    device::{Device, DeviceFailure},
    wgsl::{Shader, WORKGROUP},
    words,
};
use crate::{base::pace::Pace, method::Span, problem::Precision};
use std::{
    ops::Range,
    time::{Duration, Instant},
};
use wgpu::{Buffer, BufferBindingType, BufferUsages};

/// Lavapipe ends all of a thread's loops, without a word, after 65,535 turns in total.
const TURNS_PER_DISPATCH: u32 = 60_000;

/// `Settings` in `shaders/sweep.wgsl`.
#[derive(Default, encase::ShaderType)]
struct Settings {
    dt_low: u32,
    dt_high: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
}

struct Storage {
    members: usize,
    inputs: Buffer,
    records: Buffer,
    staging: Buffer,
    group: wgpu::BindGroup,
}

pub struct Session {
    pub device: Device,
    pipeline: wgpu::ComputePipeline,
    settings: Buffer,
    storage: Storage,
    precision: Precision,
    /// Cells of a member's inputs, and of its record with the header.
    widths: [usize; 2],
    steps_per_dispatch: u32,
    /// Member-steps in a dispatch.
    pace: Pace,
    /// The most members so far. Fewer take no less time on a device that they do not fill.
    widest: usize,
}

fn storage(
    device: &Device,
    pipeline: &wgpu::ComputePipeline,
    settings: &Buffer,
    widths: [usize; 2],
    members: usize,
) -> Storage {
    let inputs = device.buffer(8 * widths[0] * members, BufferUsages::STORAGE);
    let records = device.buffer(8 * widths[1] * members, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
    let staging = device.buffer(8 * widths[1] * members, BufferUsages::MAP_READ);
    Storage { members, group: device.bind(pipeline, &[settings, &inputs, &records]), inputs, records, staging }
}

impl Session {
    pub fn new(
        device: Device,
        shader: &Shader,
        precision: Precision,
        widths: [usize; 2],
        dispatch_time: Duration,
    ) -> Result<Self, DeviceFailure> {
        let (pipeline, settings, storage) = device.attempt(|| {
            let [uniform, read, write] = [
                BufferBindingType::Uniform,
                BufferBindingType::Storage { read_only: true },
                BufferBindingType::Storage { read_only: false },
            ];
            let pipeline = device.pipeline(&shader.source, &[uniform, read, write]);
            let settings =
                device.buffer(<Settings as encase::ShaderSize>::SHADER_SIZE.get() as usize, BufferUsages::UNIFORM);
            let storage = storage(&device, &pipeline, &settings, widths, 1);
            // An empty dispatch makes the driver finish compiling now, and not within a timed one.
            device.dispatch(&pipeline, &storage.group, 1)?;
            Ok((pipeline, settings, storage))
        })?;
        let steps_per_dispatch = (TURNS_PER_DISPATCH / shader.turns_per_step).max(1);
        Ok(Self {
            device,
            pipeline,
            settings,
            storage,
            precision,
            widths,
            steps_per_dispatch,
            pace: Pace::new(4096, dispatch_time),
            widest: 1,
        })
    }

    /// Puts members on the device. Without `records`, they are all about to start.
    pub fn upload(&mut self, members: usize, inputs: &[u64], records: Option<&[u64]>) -> Result<(), DeviceFailure> {
        let Self { device, storage: held, .. } = self;
        device.attempt(|| {
            if members > held.members {
                *held = storage(device, &self.pipeline, &self.settings, self.widths, members);
            }
            device.queue.write_buffer(&held.inputs, 0, bytemuck::cast_slice(inputs));
            match records {
                Some(records) => device.queue.write_buffer(&held.records, 0, bytemuck::cast_slice(records)),
                // Work that was killed must not leave the previous members' results to be read.
                None => device.submit(|encoder| encoder.clear_buffer(&held.records, 0, None)),
            }
            Ok(())
        })
    }

    /// Takes the members over `steps`, in dispatches short enough for any watchdog.
    pub fn advance(&mut self, members: usize, span: Span, steps: Range<u32>) -> Result<(), DeviceFailure> {
        let [dt_low, dt_high] = bytemuck::cast(words::encode(self.precision, span.dt()));
        self.widest = self.widest.max(members);
        let mut first_step = steps.start;
        loop {
            let stride = (self.pace.work() / self.widest as u64).clamp(1, self.steps_per_dispatch.into()) as u32;
            let last_step = first_step.saturating_add(stride).min(steps.end);
            let mut first_member = 0;
            while first_member < members {
                let count = (members - first_member).min((self.pace.work() as usize).next_multiple_of(WORKGROUP));
                let range = Settings {
                    first_member: first_member as u32,
                    end_member: (first_member + count) as u32,
                    ..Settings::default()
                };
                let mut bytes = encase::UniformBuffer::new(Vec::new());
                bytes
                    .write(&Settings { dt_low, dt_high, first_step, last_step, total_steps: span.steps, ..range })
                    .map_err(|cause| cause.to_string())?;
                let started = Instant::now();
                self.device.attempt(|| {
                    self.device.queue.write_buffer(&self.settings, 0, bytes.as_ref());
                    self.device.dispatch(&self.pipeline, &self.storage.group, count.div_ceil(WORKGROUP))
                })?;
                let width = if count == members { self.widest } else { count };
                self.pace.record(width as u64 * u64::from(last_step - first_step), started.elapsed());
                first_member += count;
            }
            if last_step == steps.end {
                return Ok(());
            }
            first_step = last_step;
        }
    }

    pub fn download(&self, records: &mut [u64]) -> Result<(), DeviceFailure> {
        self.device.attempt(|| self.device.read(&self.storage.records, &self.storage.staging, records))
    }
}
