//! A grid of starts, and how well each invariant held over it.

use driftgrid::{Ensemble, Method, Model, Sweep};

fn main() -> driftgrid::Result<()> {
    let model = Model::open("lv-bihamiltonian")?;
    let ensemble = Ensemble::new().grid("u1", 0.5, 1.5, 64).grid("u2", 1.4, 2.4, 64);
    let summary = Sweep::new(model.clone(), ensemble).method(Method::sdc(7, 6)).dt(0.1).run()?;

    summary.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    println!("{} members on {}", summary.members, summary.device);
    for name in model.invariants() {
        println!("{name}: largest drift {:?}", summary.invariant(name).and_then(|invariant| invariant.max.max));
    }
    Ok(())
}
