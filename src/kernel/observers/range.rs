//! Each state's least and greatest value, and the sum for its time average.

use super::Observer;
use crate::{kernel::recorder::Recorder, problem::Feature, tape::Value};

pub struct Range;

impl Observer for Range {
    fn begin(&self, r: &Recorder) {
        for (j, x) in r.state().into_iter().enumerate() {
            r.set_cells(Feature::Range, j, [x, x, Value::ZERO]);
        }
    }

    fn after_step(&self, r: &Recorder) {
        for (j, x) in r.state().into_iter().enumerate() {
            let [min, max, sum] = r.cells(Feature::Range, j);
            r.set_cells(Feature::Range, j, [r.min(min, x), r.max(max, x), r.accumulate(sum, x)]);
        }
    }
}
