// What lockstep.wgsl and attempts.wgsl share: the buffers, loading and storing a thread's member, and running the method.
//
// In these files, `member` is a member's position among those on the device.
//
// `begin`, `enter`, `plan`, `take_step`, `fire`, `observe`, `trial`, `conclude`, `measure` and `survey` are the routines
// of src/kernel. The variables that they share, such as `given` and `valid`, are declared in src/kernel/variables.rs.

// For each member, its INPUTS inputs.
@group(0) @binding(1) var<storage, read> inputs: array<Cell>;
// For each member, a header and then the cells of its record. The header is `RecordHeader` in src/backend/gpu/words.rs.
@group(0) @binding(2) var<storage, read_write> records: array<Cell>;
// The stops that members are headed for.
@group(0) @binding(3) var<storage, read> stops: array<Cell>;
// What members save at their stops, and the events that they record.
@group(0) @binding(4) var<storage, read_write> saved: array<Cell>;
@group(0) @binding(5) var<storage, read_write> lists: Lists;
// The rows of forcings and of long lists of times, one table after another. `load_rows` reads them.
@group(0) @binding(6) var<storage, read> timetables: array<Cell>;

struct Lists {
    // How many members have done all that a dispatch gave them, and go on.
    next_length: atomic<u32>,
    // Two lists of members, which only attempts.wgsl uses.
    members: array<u32>,
}

// The turns that counted loops have taken in the present run of the method. Lavapipe silently ends loops that run for too long.
var<private> turns: u32;
// Whether every run of the method has taken all its TURNS.
var<private> loops_completed: bool;

// The position of a member's header in `records`.
fn header_of(member: u32) -> u32 { return member * (RECORD_CELLS + 1u); }

// Fills the thread's variables with a member, which starts if it is new.
fn load_member(member: u32, flags: u32) {
    zero = dispatch.zero;
    loops_completed = true;
    for (var k = 0u; k < INPUTS; k++) {
        given[k] = value(unpack(inputs[member * INPUTS + k]));
    }
    if (flags & STARTED) == 0u {
        begin();
    } else {
        load_record(header_of(member) + 1u);
        load_pace(header_of(member) + 1u);
    }
    enter();
}

// `reached` counts steps in lockstep, and otherwise stops. The header is written last, so if the thread is killed, the host
// finds an old header and knows that work was lost.
fn store_member(member: u32, reached: u32, flags: u32) {
    store_record(header_of(member) + 1u);
    records[header_of(member)] = Cell(reached, flags | STARTED | select(0u, UNDERFLOW, underflow));
}

// Runs the method and leaves its result in `increment`. A step starts from the state, and an observer's trial from `previous`.
fn run_method(is_trial: bool) {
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
        // The kernel has recorded this method.
        plan();
    }
}

// Saves the states and then the latest drifts, from the cell `first` of `saved` on. A drift whose total of squares is negative
// is undefined. Its cell gets all bits set, which is a NaN.
fn save_frame(first: u32) {
    for (var j = 0u; j < STATES; j++) {
        saved[first + j] = pack(state_value[j]);
    }
    for (var k = 0u; k < INVARIANTS; k++) {
        saved[first + STATES + k] = select(pack(total(drift_last[k])), ~Cell(), lead(value(drift_squares[k])) < 0.0);
    }
}
