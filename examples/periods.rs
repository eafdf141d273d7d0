//! A model of one's own, and each member's results as they stream past: the period of a
//! predator-prey cycle against its size.

use driftgrid::{Ensemble, Model, Sweep};

const MODEL: &str = r#"
positive = true
state = { prey = 2.0, predator = 1.0 }

[equations]
prey = "prey*(1 - predator)"
predator = "predator*(prey - 1)"
"#;

fn main() -> driftgrid::Result<()> {
    let sweep = Sweep::new(Model::parse(MODEL)?, Ensemble::new().grid("prey", 1.5, 8.0, 14)).observe_period();
    sweep.run_with(|member| {
        if let (Some(prey), Some(period)) = (member.value("prey"), member.period()) {
            println!("{prey:4}  {:.6}", period.mean);
        }
    })?;
    Ok(())
}
