// One dispatch takes a range of members, one a thread, over a range of equal steps.
//
// `begin`, `enter`, `take_step`, `observe`, `trial`, `conclude` and `measure` are the routines of
// src/kernel, and the variables that they share are declared in src/kernel/variables.rs.

// `Settings` in src/backend/gpu/session.rs.
struct Settings {
    dt_low: u32,
    dt_high: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
}

@group(0) @binding(0) var<uniform> settings: Settings;
@group(0) @binding(1) var<storage, read> inputs: array<Cell>;
// For each member, a header with its steps and its flags, and then the cells of its record.
@group(0) @binding(2) var<storage, read_write> records: array<Cell>;

// Turns of the loops within the present attempt. Lavapipe ends long loops silently, so they are counted.
var<private> turns: u32;
var<private> loops_completed: bool;

// Runs the method, for a step or for an observer's trial.
fn attempt(is_trial: bool) {
    var u = State();
    for (var j = 0u; j < STATES; j++) {
        u[j] = select(value(state_value[j]), previous[j], is_trial);
    }
    solved = true;
    turns = 0u;
    let result = increment_of_step(u, select(step_length, trial_length, is_trial));
    for (var j = 0u; j < STATES; j++) {
        increment[j] = result[j];
    }
    loops_completed &= turns == TURNS;
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let member = settings.first_member + id.x;
    if member >= settings.end_member { return; }
    let header = member * (RECORD_CELLS + 1u);
    var steps = records[header].x;
    var flags = records[header].y;
    // A member that an earlier dispatch left behind stays behind, for the host to find.
    if steps != settings.first_step || (flags & HANDED_OVER) != 0u { return; }

    zero = settings.zero;
    loops_completed = true;
    step_length = value(unpack(Cell(settings.dt_low, settings.dt_high)));
    steps_at_entry = unpack_count(Cell(steps, 0u));
    for (var k = 0u; k < INPUTS; k++) {
        given[k] = value(unpack(inputs[member * INPUTS + k]));
    }
    if (flags & STARTED) == 0u { begin(); } else { load_record(header + 1u); }
    enter();

    if steps < settings.last_step {
        // Trials go round the same loop as steps, so that the method's code is there only once.
        var trials_left = 0u;
        loop {
            attempt(HAS_TRIALS && trials_left > 0u);
            if HAS_TRIALS && trials_left > 0u {
                trial();
                trials_left--;
                if trials_left == 0u { conclude(); }
            } else {
                take_step();
                if !valid {
                    flags |= HANDED_OVER;
                    break;
                }
                observe();
                trials_left = select(0u, TRIALS, wants_trials);
            }
            if !HAS_TRIALS || trials_left == 0u {
                steps++;
                if MONITORS {
                    if steps % MONITOR_EVERY == 0u || steps == settings.total_steps { measure(); }
                }
                if steps == settings.last_step { break; }
            }
        }
        if !MONITORS {
            if steps == settings.total_steps { measure(); }
        }
    }

    // The header comes last: the host takes a member whose count of steps is short for lost work.
    if loops_completed {
        store_record(header + 1u);
        records[header] = Cell(steps, flags | STARTED | select(0u, UNDERFLOW, underflow));
    }
}
