//! A run's shader on an open device, with its buffers.

use super::{
    device::{Device, DeviceResult, encode_dispatch},
    wgsl::WORKGROUP,
    words,
};
use encase::{ShaderType, UniformBuffer, internal::WriteInto};
use std::sync::Arc;
use wgpu::{Buffer, BufferBindingType, BufferUsages};

/// The binding of the uniform that tells a dispatch what to do.
const UNIFORM: usize = 0;
/// Room for a `LockstepDispatch` or an `AttemptsDispatch`.
const UNIFORM_BYTES: usize = 64;
const STORAGE_USAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC);

/// The storage buffers, numbered as in `shaders/member.wgsl`.
#[derive(Debug, Clone, Copy)]
pub enum Binding {
    Inputs = 1,
    Records,
    Stops,
    Saved,
    Lists,
    Timetables,
}

impl Binding {
    const ALL: [Self; 6] = [Self::Inputs, Self::Records, Self::Stops, Self::Saved, Self::Lists, Self::Timetables];

    fn buffer_type(self) -> BufferBindingType {
        BufferBindingType::Storage { read_only: matches!(self, Self::Inputs | Self::Stops | Self::Timetables) }
    }
}

pub struct Session {
    pub device: Arc<Device>,
    pipeline: wgpu::ComputePipeline,
    /// The uniform, and then a buffer for each `Binding`.
    buffers: Vec<Buffer>,
    group: wgpu::BindGroup,
    /// The host can read only this buffer, so downloads pass through it.
    staging: Buffer,
    /// Whether `Binding::Timetables` has been filled. It never changes after that.
    pub has_timetables: bool,
}

impl Session {
    pub fn new(device: Device, source: &str) -> DeviceResult<Self> {
        let mut buffer_types = vec![BufferBindingType::Uniform];
        buffer_types.extend(Binding::ALL.map(Binding::buffer_type));
        let pipeline = device.checked(|| device.pipeline(source, &buffer_types))?;
        let session = Self::with_buffers(Arc::new(device), pipeline)?;
        // A dispatch with no members makes the driver finish compiling now, and not within one that is timed.
        session.run(1)?;
        Ok(session)
    }

    /// The same shader on the same device, with buffers of its own.
    pub fn sibling(&self) -> DeviceResult<Self> {
        Self::with_buffers(self.device.clone(), self.pipeline.clone())
    }

    fn with_buffers(device: Arc<Device>, pipeline: wgpu::ComputePipeline) -> DeviceResult<Self> {
        device.checked(|| {
            let mut buffers = vec![device.buffer(UNIFORM_BYTES, BufferUsages::UNIFORM)];
            buffers.extend(Binding::ALL.map(|_| device.buffer(0, STORAGE_USAGE)));
            let group = device.bind(&pipeline, &buffers);
            let staging = device.buffer(0, BufferUsages::MAP_READ);
            Ok(Self { device: device.clone(), pipeline, buffers, group, staging, has_timetables: false })
        })
    }

    /// Makes room for this many bytes. The buffer's contents are lost if it has to grow.
    pub fn reserve(&mut self, binding: Binding, bytes: usize) -> DeviceResult<()> {
        let Self { device, pipeline, buffers, group, .. } = self;
        device.checked(|| {
            if buffers[binding as usize].size() < bytes as u64 {
                buffers[binding as usize] = device.buffer(bytes, STORAGE_USAGE);
                *group = device.bind(pipeline, buffers);
            }
            Ok(())
        })
    }

    /// Writes to the start of a buffer.
    pub fn write(&mut self, binding: Binding, data: &[impl bytemuck::Pod]) -> DeviceResult<()> {
        self.reserve(binding, size_of_val(data))?;
        self.write_bytes(&self.buffers[binding as usize], bytemuck::cast_slice(data))
    }

    fn write_bytes(&self, buffer: &Buffer, bytes: &[u8]) -> DeviceResult<()> {
        self.device.checked(|| {
            self.device.queue.write_buffer(buffer, 0, bytes);
            Ok(())
        })
    }

    /// Makes room for this many bytes, all zero.
    pub fn clear(&mut self, binding: Binding, bytes: usize) -> DeviceResult<()> {
        self.reserve(binding, bytes)?;
        self.device.checked(|| {
            self.device.submit(|encoder| encoder.clear_buffer(&self.buffers[binding as usize], 0, None));
            Ok(())
        })
    }

    /// Fills `cells` from the start of a buffer.
    pub fn read(&mut self, binding: Binding, cells: &mut [u64]) -> DeviceResult<()> {
        let Self { device, buffers, staging, .. } = self;
        device.checked(|| {
            let bytes = size_of_val(cells);
            if staging.size() < bytes as u64 {
                *staging = device.buffer(bytes, BufferUsages::MAP_READ);
            }
            if cells.is_empty() { Ok(()) } else { device.read(&buffers[binding as usize], staging, cells) }
        })
    }

    /// Sets to 0 the count of members that go on, which stands at the head of `Binding::Lists`.
    pub fn reset_count(&mut self) -> DeviceResult<()> {
        self.write(Binding::Lists, &[0u32])
    }

    /// Runs this many threads with this uniform, and waits for them. Returns the count of members that go on.
    pub fn dispatch(&self, uniform: &(impl ShaderType + WriteInto), threads: usize) -> DeviceResult<usize> {
        let mut bytes = UniformBuffer::new(Vec::new());
        bytes.write(uniform).map_err(|cause| cause.to_string())?;
        self.write_bytes(&self.buffers[UNIFORM], bytes.as_ref())?;
        self.run(threads)
    }

    /// Does the work of `dispatch`, with the uniform as it stands.
    fn run(&self, threads: usize) -> DeviceResult<usize> {
        let Self { device, pipeline, buffers, group, staging, .. } = self;
        let commands = |encoder: &mut _| encode_dispatch(encoder, pipeline, group, threads.div_ceil(WORKGROUP));
        let mut head = [0];
        device.checked(|| device.read_after(commands, &buffers[Binding::Lists as usize], staging, &mut head))?;
        Ok(words::decode_count(head[0]) as usize)
    }
}
