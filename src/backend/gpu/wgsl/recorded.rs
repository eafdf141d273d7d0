//! The parts of a shader that come from tapes: the model's algebra, and the kernel with its variables.

use super::{
    listing::{ProgramListing, Typed},
    source::Source,
};
use crate::{
    kernel::{
        Functions, Kernel, Routine, Target,
        algebra::{Algebra, Pivots, SMALLEST_PIVOT},
        variables::{Form, Length, ROWS},
    },
    model::System,
    problem::{Feature, Layout, Problem, Storage},
    tape::{Condition, Tape, Value},
};

/// The functions of a model that the methods in `shaders/` call.
#[derive(Clone, Copy)]
pub enum ModelFunction {
    /// f(u).
    Field,
    /// The solution y of (I - h/2 f'(u)) y = x.
    Solve,
    /// f'(u) x, which is written only for a quadratic field.
    Derivative,
}

impl ModelFunction {
    fn signature(self) -> &'static str {
        match self {
            Self::Field => "field(u: State)",
            Self::Solve => "solve(u: State, h: Real, x: State)",
            Self::Derivative => "derivative(u: State, x: State)",
        }
    }
}

/// What a `ModelFunction` gives.
struct ModelResult {
    vector: Vec<Value>,
    /// Whether the vector can be trusted. There is no condition if it always can.
    is_sound: Option<Condition>,
}

/// Writes a model's functions into a shader.
#[derive(Clone, Copy)]
pub struct ModelWriter<'a> {
    pub algebra: &'a Algebra,
    pub system: &'a System,
    /// This follows the name of each of the member's inputs. `.x` takes the first word of a pair.
    pub input_suffix: &'static str,
}

impl ModelWriter<'_> {
    /// Adds the functions on vectors, the model's field, and one more of its functions.
    pub fn write_field_and(&self, source: &mut Source, other: ModelFunction) {
        source.file(shader_file!("vectors"));
        source.heading("The model");
        self.write(source, ModelFunction::Field);
        self.write(source, other);
    }

    fn write(&self, source: &mut Source, function: ModelFunction) {
        let tape = Tape::default();
        let Some(ModelResult { vector, is_sound }) = self.record(&tape, function) else { return };
        let states = vector.len();
        let mut outputs = vector;
        if let Some(is_sound) = is_sound {
            outputs.push(is_sound.to_output());
        }
        let program = tape.program(&outputs);
        let listing = ProgramListing::new(&program, source.precision, &self.input_names());

        source.text += &format!("fn {} -> State {{\n{}", function.signature(), listing.lines);
        if is_sound.is_some() {
            source.text += &format!("    solved &= {};\n", listing.output(states, Form::Condition));
        }
        source.text += &format!("    return State({});\n}}\n\n", real_outputs(&listing, states));
    }

    /// Records a function, with the inputs that `input_names` lists.
    fn record(&self, tape: &Tape, function: ModelFunction) -> Option<ModelResult> {
        let n = self.system.dimension();
        let u = tape.inputs(0..n);
        let x = tape.inputs(n..2 * n);
        let h = tape.input(2 * n);
        let first_given = 2 * n + 1;
        let given = tape.inputs(first_given..first_given + self.system.input_width());
        Some(match function {
            ModelFunction::Field => {
                let (vector, is_defined) = self.algebra.field(tape, &u, &given);
                ModelResult { vector, is_sound: (is_defined != Condition::TRUE).then_some(is_defined) }
            }
            ModelFunction::Solve => {
                let (vector, pivot) = self.algebra.solve(tape, &u, h, &x, &given, Pivots::Guarded);
                ModelResult { vector, is_sound: Some(tape.less(tape.constant(SMALLEST_PIVOT), pivot)) }
            }
            ModelFunction::Derivative => {
                ModelResult { vector: self.algebra.quadratic()?.derivative(tape, &u, &x, &given), is_sound: None }
            }
        })
    }

    fn input_names(&self) -> Vec<Typed> {
        let n = self.system.dimension();
        let mut names = Vec::new();
        names.extend((0..n).map(|j| format!("u[{j}]")));
        names.extend((0..n).map(|j| format!("x[{j}]")));
        names.push("h".to_owned());
        names.extend((0..self.system.input_width()).map(|k| format!("given[{k}]{}", self.input_suffix)));
        names.into_iter().map(Typed::real).collect()
    }
}

/// The first `count` outputs of a listing as reals, with commas between them.
fn real_outputs(listing: &ProgramListing, count: usize) -> String {
    let outputs: Vec<String> = (0..count).map(|position| listing.output(position, Form::Real)).collect();
    outputs.join(", ")
}

/// Adds, for the start-up test, the functions that `kernel` builds: the sine, the cosine and the hyperbolic tangent.
pub fn write_tested_functions(source: &mut Source, target: Target) {
    let tape = Tape::default();
    let functions = Functions { tape: &tape, target };
    let ([sin, cos], _is_defined) = functions.sin_cos(tape.input(0));
    let (tanh, _) = functions.tanh(tape.input(1));
    let program = tape.program(&[sin, cos, tanh]);
    let inputs = ["angle", "x"].map(|name| Typed::real(name.to_owned()));
    let listing = ProgramListing::new(&program, source.precision, &inputs);
    source.text += "alias Triple = array<Real, 3>;\nfn sin_cos_tanh(angle: Real, x: Real) -> Triple {\n";
    source.text += &format!("{}    return Triple({});\n}}\n", listing.lines, real_outputs(&listing, 3));
}

/// Adds a thread's record and variables, and a function for each of the kernel's routines.
pub fn write_kernel(source: &mut Source, kernel: &Kernel, problem: &Problem) {
    let layout = problem.layout;
    source.heading("The member's record and variables, and the routines of src/kernel");
    // The kernel numbers its slots through the record's cells, and then through its variables.
    let mut slots = declare_record(source, layout);
    slots.extend(declare_variables(source, kernel));
    // Only a survey changes the cells of the pace, so the attempts need not keep them in registers.
    write_load_and_store(source, "record", |feature| feature != Feature::Pace, layout, &slots);
    write_load_and_store(source, "pace", |feature| feature == Feature::Pace, layout, &slots);
    if problem.system.has_events() {
        write_load_rows(source, problem, &slots);
    }
    kernel.routines.map(|name, routine| write_routine(source, name, routine, &slots));
}

/// Declares a variable of a thread. It is an array if it has a `length`.
fn declare(source: &mut Source, name: &str, form: Form, length: Option<usize>) {
    let element = match form {
        Form::Condition => "bool",
        Form::Word => "Word",
        Form::Real => "Real",
        Form::Total => "Total",
    };
    source.text += &match length {
        // WGSL has no empty array.
        Some(length) => format!("var<private> {name}: array<{element}, {}>;\n", length.max(1)),
        None => format!("var<private> {name}: {element};\n"),
    };
}

/// Declares an array for each cell of each feature, with an entry for each set. Returns the name of every cell of the record.
fn declare_record(source: &mut Source, layout: Layout) -> Vec<Typed> {
    let mut slots = Vec::new();
    for cell in layout.cells() {
        let array = format!("{}_{}", cell.feature.schema().name, cell.name);
        let form = Form::of(&cell);
        if cell.set == 0 {
            declare(source, &array, form, Some(layout.sets(cell.feature)));
        }
        slots.push(Typed::new(format!("{array}[{}]", cell.set), form));
    }
    slots
}

/// Declares the kernel's variables, and returns the name of each of their slots.
fn declare_variables(source: &mut Source, kernel: &Kernel) -> Vec<Typed> {
    let mut slots = Vec::new();
    for (variable, own_slots) in &kernel.variables.all {
        let is_array = variable.length != Length::One;
        declare(source, variable.name, variable.form, is_array.then_some(own_slots.len()));
        for entry in 0..own_slots.len() {
            let name = if is_array { format!("{}[{entry}]", variable.name) } else { variable.name.to_owned() };
            slots.push(Typed::new(name, variable.form));
        }
    }
    slots
}

/// Adds the functions `load_NAME` and `store_NAME`. They copy the cells of the chosen features between the buffer `records` and a
/// thread's variables.
fn write_load_and_store(
    source: &mut Source,
    name: &str,
    is_chosen: fn(Feature) -> bool,
    layout: Layout,
    slots: &[Typed],
) {
    let mut loads = String::new();
    let mut stores = String::new();
    for (position, (cell, slot)) in
        layout.cells().zip(slots).enumerate().filter(|(_, (cell, _))| is_chosen(cell.feature))
    {
        let variable = &slot.text;
        let memory = format!("records[first + {position}u]");
        match cell.storage {
            Storage::Real => {
                loads += &format!("    {variable} = value(unpack({memory}));\n");
                stores += &format!("    {memory} = pack(total({variable}));\n");
            }
            Storage::Total | Storage::Squares { .. } => {
                loads += &format!("    {variable} = unpack({memory});\n");
                stores += &format!("    {memory} = pack({variable});\n");
            }
            Storage::Count => {
                loads += &format!("    {variable} = unpack_count({memory});\n");
                stores += &format!("    {memory} = pack_count({variable});\n");
            }
        }
    }
    source.text += &format!("\nfn load_{name}(first: u32) {{\n{loads}}}\n");
    source.text += &format!("\nfn store_{name}(first: u32) {{\n{stores}}}\n");
}

/// Adds the function `load_rows`, which fills the variable `ROWS` from the buffer `timetables`.
fn write_load_rows(source: &mut Source, problem: &Problem, slots: &[Typed]) {
    let mut body = String::new();
    let mut first_cell = 0;
    let mut entry = 0;
    for (event, table) in problem.system.timetables() {
        let [rows, width] = [table.rows(), table.width()];
        let count = &slots[problem.layout.positions_of_event(event).count].text;
        body += &format!("    let count{event} = pack_count({count}).x;\n");
        body += &format!("    let first{event} = {first_cell}u + count{event} % {rows}u * {width}u;\n");
        for offset in 0..width {
            body += &format!(
                "    {}[{}] = value(unpack(timetables[first{event} + {offset}u]));\n",
                ROWS.name,
                entry + offset
            );
        }
        body += &format!("    {}[{}] = widen(Word(count{event} / {rows}u));\n", ROWS.name, entry + width);
        first_cell += table.cells.len();
        entry += width + 1;
    }
    source.text += &format!("\nfn load_rows() {{\n{body}}}\n");
}

fn write_routine(source: &mut Source, name: &str, routine: &Routine, slots: &[Typed]) {
    let listing = ProgramListing::new(&routine.program, source.precision, slots);
    // An output may be a slot that is itself overwritten, so all outputs are read before any is stored.
    let mut reads = String::new();
    let mut stores = String::new();
    for (position, &slot) in routine.targets.iter().enumerate() {
        let target = &slots[slot];
        reads += &format!("    let out{position} = {};\n", listing.output(position, target.form));
        stores += &format!("    {} = out{position};\n", target.text);
    }
    source.text += &format!("\nfn {name}() {{\n{}{reads}{stores}}}\n", listing.lines);
}
