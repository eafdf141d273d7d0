//! Tests of which members an ensemble has.

use super::{Ensemble, Members};
use crate::{Model, base::notes::Notes, model::columns::Names};

fn members(model: &Model, ensemble: &Ensemble) -> Members {
    Members::new(model, ensemble, &Names::new(model), &Notes::default()).unwrap()
}

#[test]
fn corners_combine_the_extremes_of_the_table_and_of_each_axis() {
    let model = Model::open("predator-prey").unwrap();
    let ensemble = Ensemble::new().column("x", [2.0, 3.0, 9.0, 1.0]).values("alpha", [0.7, 0.9, 0.5]);
    // Rows 0, 2 and 3 start at the indices 0, 6 and 9, and the axis has its extremes at the positions 1 and 2.
    assert_eq!(members(&model, &ensemble).corners(), [1, 2, 7, 8, 10, 11]);
}
