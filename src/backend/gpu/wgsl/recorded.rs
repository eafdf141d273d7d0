//! The parts of a shader that come from tapes: the model's algebra, and the kernel with its variables.

use super::{listing::Listing, source::Source};
use crate::{
    kernel::{
        Functions, Kernel, Routine, Target,
        algebra::{Algebra, Pivots, SMALLEST_PIVOT},
        variables::{Form, Length},
    },
    model::System,
    problem::{Cell, Layout, Storage},
    tape::{Condition, Tape, Value},
};

/// The functions of a model that the methods in `shaders/` call.
#[derive(Clone, Copy)]
pub enum ModelFunction {
    Field,
    Solve,
    Derivative,
}

/// `given_suffix` picks a part of each of the member's inputs.
pub fn model_function(
    source: &mut Source,
    function: ModelFunction,
    algebra: &Algebra,
    system: &System,
    given_suffix: &str,
) {
    let (tape, n) = (Tape::default(), system.dimension());
    let (u, x, h) = (tape.inputs(0..n), tape.inputs(n..2 * n), tape.input(2 * n));
    let given = tape.inputs(2 * n + 1..2 * n + 1 + system.width());
    let (signature, outputs): (&str, Vec<Value>) = match function {
        ModelFunction::Field => {
            let (mut outputs, defined) = algebra.field(&tape, &u, &given);
            outputs.extend((defined != Condition::TRUE).then(|| defined.to_output()));
            ("field(u: State)", outputs)
        }
        ModelFunction::Derivative => {
            let Some(quadratic) = algebra.quadratic() else { return };
            ("derivative(u: State, x: State)", quadratic.derivative(&tape, &u, &x, &given))
        }
        ModelFunction::Solve => {
            let (solution, pivot) = algebra.solve(&tape, &u, h, &x, &given, Pivots::Guarded);
            let solved = tape.less(tape.constant(SMALLEST_PIVOT), pivot);
            ("solve(u: State, h: Real, x: State)", [solution, vec![solved.to_output()]].concat())
        }
    };
    let name = |index: usize| match index.checked_sub(2 * n + 1) {
        Some(column) => format!("given[{column}]{given_suffix}"),
        None if index < n => format!("u[{index}]"),
        None if index < 2 * n => format!("x[{}]", index - n),
        None => "h".to_owned(),
    };
    let program = tape.program(&outputs);
    let listing = Listing::new(&program, source.precision, |index| (name(index), Form::Real));
    let verdict = (outputs.len() > n).then(|| format!("    solved &= {};\n", listing.output(n, Form::Condition)));
    let result = (0..n).map(|j| listing.output(j, Form::Real)).collect::<Vec<_>>().join(", ");
    source.text += &format!(
        "fn {signature} -> State {{\n{}{}    return State({result});\n}}\n\n",
        listing.lines,
        verdict.unwrap_or_default()
    );
}

/// The functions that `kernel` builds, for the start-up test: the sine, the cosine and the hyperbolic tangent.
pub fn functions(source: &mut Source, target: Target) {
    let tape = Tape::default();
    let functions = Functions { tape: &tape, target };
    let ([sin, cos], tanh) = (functions.sin_cos(tape.input(0)).0, functions.tanh(tape.input(1)).0);
    let program = tape.program(&[sin, cos, tanh]);
    let listing = Listing::new(&program, source.precision, |index| (["angle", "x"][index].to_owned(), Form::Real));
    let results = [0, 1, 2].map(|place| listing.output(place, Form::Real)).join(", ");
    source.text += &format!(
        "alias Triple = array<Real, 3>;\nfn sin_cos_tanh(angle: Real, x: Real) -> Triple {{\n{}    return Triple({results});\n}}\n",
        listing.lines
    );
}

fn array_of(cell: &Cell) -> String {
    format!("{}_{}", cell.feature.schema().name, cell.name)
}

/// Declares the record's cells and the variables, and returns each slot's name and form.
fn declare(source: &mut Source, kernel: &Kernel, layout: Layout) -> Vec<(String, Form)> {
    let mut declare = |name: &str, form: Form, length: Option<usize>| {
        let one = if form == Form::Condition { "bool".to_owned() } else { format!("{form:?}") };
        // WGSL has no empty array.
        let whole = length.map_or(one.clone(), |length| format!("array<{one}, {}>", length.max(1)));
        source.text += &format!("var<private> {name}: {whole};\n");
    };
    let mut slots = Vec::new();
    for cell in layout.cells() {
        if cell.index == 0 {
            declare(&array_of(&cell), Form::of(&cell), Some(layout.sets(cell.feature)));
        }
        slots.push((format!("{}[{}]", array_of(&cell), cell.index), Form::of(&cell)));
    }
    for (variable, places) in &kernel.variables.all {
        let length = (variable.length != Length::One).then_some(places.len());
        declare(variable.name, variable.form, length);
        let name = |index: usize| length.map_or(variable.name.to_owned(), |_| format!("{}[{index}]", variable.name));
        slots.extend((0..places.len()).map(|index| (name(index), variable.form)));
    }
    slots
}

fn transfer_record(source: &mut Source, layout: Layout, slots: &[(String, Form)]) {
    let (mut loads, mut stores) = (String::new(), String::new());
    for (place, (cell, (name, _))) in layout.cells().zip(slots).enumerate() {
        let memory = format!("records[first + {place}u]");
        let (load, store) = match cell.storage {
            Storage::Real => (format!("value(unpack({memory}))"), format!("pack(total({name}))")),
            Storage::Total | Storage::Squares { .. } => (format!("unpack({memory})"), format!("pack({name})")),
            Storage::Count => (format!("unpack_count({memory})"), format!("pack_count({name})")),
        };
        loads += &format!("    {name} = {load};\n");
        stores += &format!("    {memory} = {store};\n");
    }
    source.text +=
        &format!("\nfn load_record(first: u32) {{\n{loads}}}\n\nfn store_record(first: u32) {{\n{stores}}}\n");
}

fn routine(source: &mut Source, name: &str, routine: &Routine, slots: &[(String, Form)]) {
    let listing = Listing::new(&routine.program, source.precision, |slot| slots[slot].clone());
    // An output may be a slot that is itself overwritten, so all are read before any is stored.
    let (mut results, mut stores) = (String::new(), String::new());
    for (place, (target, form)) in routine.targets.iter().map(|&slot| &slots[slot]).enumerate() {
        results += &format!("    let out{place} = {};\n", listing.output(place, *form));
        stores += &format!("    {target} = out{place};\n");
    }
    source.text += &format!("\nfn {name}() {{\n{}{results}{stores}}}\n", listing.lines);
}

pub fn kernel(source: &mut Source, kernel: &Kernel, layout: Layout) {
    source.heading("The member's record and variables, and the routines of src/kernel");
    let slots = declare(source, kernel, layout);
    transfer_record(source, layout, &slots);
    kernel.routines.map(|name, recorded| routine(source, name, recorded, &slots));
}
