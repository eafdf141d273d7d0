//! Brings the records that checkpoints of formats 1 to 3 hold up to date. Format 4 has more cells for clocks, returns and rest.

use super::{Cell, Feature, Problem};

impl Problem {
    /// Whether records had this cell before format 4.
    fn is_old(&self, cell: Cell) -> bool {
        match cell.feature {
            Feature::Pace => false,
            Feature::Size => !self.system.model.positive,
            Feature::Returns => cell.name != "latest_miss",
            Feature::Rest => cell.name != "moved_at",
            _ => true,
        }
    }

    /// Old records, each after `header` numbers of its own, with 0 in the cells that they lacked. That is a valid value for each.
    /// Numbers that are no such records are returned as they are.
    pub fn upgraded_records<T: Copy + Default>(&self, old: &[T], header: usize) -> Vec<T> {
        let cells = self.layout.cells().map(|cell| self.is_old(cell));
        let is_old: Vec<bool> = std::iter::repeat_n(true, header).chain(cells).collect();
        let old_width = is_old.iter().filter(|&&is_old| is_old).count();
        if !old.len().is_multiple_of(old_width) {
            return old.to_vec();
        }
        let mut new = Vec::new();
        for record in old.chunks(old_width) {
            let mut numbers = record.iter().copied();
            new.extend(
                is_old.iter().map(|&is_old| if is_old { numbers.next().unwrap_or_default() } else { T::default() }),
            );
        }
        new
    }
}
