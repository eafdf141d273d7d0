// What sweep.wgsl and controlled.wgsl share: a thread's member, and an attempt at its step.
//
// `begin`, `enter`, `plan`, `take_step`, `fire`, `observe`, `trial`, `conclude`, `measure` and `survey` are the routines
// of src/kernel, and the variables that they share are declared in src/kernel/variables.rs.

@group(0) @binding(1) var<storage, read> inputs: array<Cell>;
// For each member, a header with its steps and its flags, and then the cells of its record.
@group(0) @binding(2) var<storage, read_write> records: array<Cell>;
// Where members stop on their way, and what they save there.
@group(0) @binding(3) var<storage, read> stops: array<Cell>;
@group(0) @binding(4) var<storage, read_write> saved: array<Cell>;
@group(0) @binding(5) var<storage, read_write> lists: Lists;

// How many members have taken all steps of a dispatch and go on; and under step control, which.
struct Lists {
    next_length: atomic<u32>,
    members: array<u32>,
}

// Turns of the loops within the present attempt. Lavapipe ends long loops silently, so they are counted.
var<private> turns: u32;
var<private> loops_completed: bool;

fn header_of(member: u32) -> u32 { return member * (RECORD_CELLS + 1u); }

fn load_member(member: u32, flags: u32) {
    zero = settings.zero;
    loops_completed = true;
    for (var k = 0u; k < INPUTS; k++) {
        given[k] = value(unpack(inputs[member * INPUTS + k]));
    }
    if (flags & STARTED) == 0u { begin(); } else { load_record(header_of(member) + 1u); }
    enter();
}

// The header comes last: the host takes a member whose header is behind for lost work.
fn store_member(member: u32, steps: u32, flags: u32) {
    store_record(header_of(member) + 1u);
    records[header_of(member)] = Cell(steps, flags | STARTED | select(0u, UNDERFLOW, underflow));
}

// Runs the method, for a step or for an observer's trial.
fn attempt(is_trial: bool) {
    for (var j = 0u; j < STATES; j++) {
        origin[j] = select(value(state_value[j]), previous[j], is_trial);
    }
    origin_length = select(step_length, trial_length, is_trial);
    if USES_KAHAN {
        var u = State();
        for (var j = 0u; j < STATES; j++) {
            u[j] = origin[j];
        }
        solved = true;
        turns = 0u;
        let result = increment_of_step(u, origin_length);
        for (var j = 0u; j < STATES; j++) {
            increment[j] = result[j];
        }
        loops_completed &= turns == TURNS;
    } else {
        plan();
    }
}
