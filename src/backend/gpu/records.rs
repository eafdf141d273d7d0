//! Members on their way between a batch and the device: which of them the device can take, and how their records come back.

use super::{
    Gpu,
    device::DeviceResult,
    words::{self, DeviceRecord},
};
use crate::{backend::Batch, method::Stop, problem::Progress};

impl Gpu {
    /// The cells of a record on the device, with its header.
    #[inline]
    pub(super) fn width_with_header(&self) -> usize {
        words::HEADER_CELLS + self.problem.layout.width
    }

    /// The records in `staged_records`.
    pub(super) fn downloaded_records(&self) -> impl Iterator<Item = DeviceRecord<'_>> {
        self.staged_records.chunks(self.width_with_header()).map(DeviceRecord)
    }

    /// Numbers as the device's cells.
    pub(super) fn encoded(&self, numbers: impl Iterator<Item = f64>) -> Vec<u64> {
        let precision = self.precision();
        numbers.map(|number| words::encode(precision, number)).collect()
    }

    /// Fills a frame from the first of the `cells` that the device has saved at this stop.
    #[inline]
    pub(super) fn decode_frame(&self, frame: &mut [f64], stop: Stop, cells: &[u64]) {
        // The device saves the latest drifts, which are out of date unless they were measured at this stop.
        let known = if self.problem.has_measured_at(stop) { frame.len() } else { self.problem.system.dimension() };
        let precision = self.precision();
        for (number, &cell) in frame[..known].iter_mut().zip(cells) {
            *number = words::decode(precision, cell);
        }
    }

    /// Makes room in the batch for the device's records. Hands over to the reference each new member that needs a number
    /// outside the device's range: one of its inputs, one of the model's fixed numbers, or one of `times`.
    pub(super) fn admit_members(&self, batch: &mut Batch, times: impl Iterator<Item = f64>) {
        batch.device_cells.resize(batch.len() * self.width_with_header(), 0);
        let range = self.shader.arithmetic.range();
        if !range.are_narrow() {
            return;
        }
        let system = &self.problem.system;
        let shared_numbers_fit = times.chain(system.fixed_numbers()).all(|number| range.hold(number));
        for place in 0..batch.len() {
            let progress = batch.progress[place];
            let is_new = progress.is_for_kernel() && !progress.has(Progress::STARTED);
            if !is_new {
                continue;
            }
            let inputs = &batch.inputs_of(place)[..system.kernel_width];
            let fits = shared_numbers_fit && inputs.iter().all(|&input| range.hold(input));
            if !fits {
                batch.progress[place].flags |= Progress::HANDED_OVER;
            }
        }
    }

    /// Fails unless the states in a record from the device are finite.
    pub(super) fn validate_states(&self, record: DeviceRecord, place: usize) -> DeviceResult<()> {
        let states = &record.cells()[..self.problem.system.dimension()];
        if states.iter().all(|&cell| words::decode(self.precision(), cell).is_finite()) {
            return Ok(());
        }
        Err(format!("the device returned a state that is not finite for member {place} of its batch"))
    }

    /// Enters a record from the device into the batch.
    pub(super) fn enter_record(&self, batch: &mut Batch, place: usize, record: DeviceRecord) {
        words::decode_cells(&self.storages, self.precision(), record.cells(), batch.cells_of_mut(place));
        batch.progress[place] = record.progress(&self.problem.stepping, batch.progress[place]);
        let width = self.width_with_header();
        batch.device_cells[place * width..][..width].copy_from_slice(record.with_header());
    }
}
