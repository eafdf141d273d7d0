//! What `cargo fuzz` calls. It exists only in its builds.

use crate::{
    Ensemble, Model,
    base::notes::Notes,
    ensemble::Members,
    model::columns::Names,
    problem::every_column,
    table::{Dialect, Table, community::Options, import::import, sheet::Sheet},
    tape::Tape,
};
use std::sync::LazyLock;

/// Reads a model, binds it, and records its invariants as a kernel would.
pub fn model(text: &str) {
    let Ok(model) = Model::parse(text) else { return };
    let Ok(Members { system, .. }) = Members::new(&model, &Ensemble::new(), &Names::new(&model), &Notes::default())
    else {
        return;
    };
    let tape = Tape::default();
    let u = tape.inputs(0..system.dimension());
    for index in 0..system.invariants() {
        system.record_invariant(index, &tape, &u, &[]);
        system.round_off(index, &system.start(&[]), &[]);
    }
}

/// Reads a table both ways.
pub fn table(bytes: &[u8]) {
    static MODEL: LazyLock<crate::Result<Model>> = LazyLock::new(|| Model::open("predator-prey"));
    let notes = Notes::default();
    let (Ok(sheet), Ok(model)) = (Sheet::new("t.csv".as_ref(), bytes.to_vec(), &Dialect::default(), &notes), &*MODEL)
    else {
        return;
    };
    if let Ok(table) = Table::from_sheet(&sheet, model, &every_column(model), &notes) {
        assert!(
            (0..table.rows())
                .all(|row| table.labels(row).count() == table.label_names.len() && !table.row(row).is_empty())
        );
    }
    for growth in [None, Some(&sheet)] {
        drop(import(&sheet, &Options { growth, ..Options::default() }, &notes));
    }
}
