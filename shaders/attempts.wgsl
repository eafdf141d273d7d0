// The entry point for members that have their own clocks: under step control, or with equal steps that events cut.
//
// A dispatch gives some attempts to each member of a list, one member in each thread. The members that have further to go
// make the next list, so that no thread idles for long beside a slow one.

// Its counterpart is in src/backend/gpu/attempts.rs.
struct AttemptsDispatch {
    // The value of the variable `zero`.
    zero: u32,
    // The most attempts of each member.
    attempts: u32,
    // The entries of `lists.members` that name this dispatch's members. `end_entry` is the first that is not among them.
    first_entry: u32,
    end_entry: u32,
    // The entry at which the next list starts.
    next_list: u32,
    // The number of stops, and how many of them, from the first on, are saves.
    stops: u32,
    saves: u32,
    // Each member has a ring of this many rows for recorded events. There are none if events are not kept.
    log_rows: u32,
    // The cell of `saved` at which the first member's ring starts.
    first_log: u32,
}

@group(0) @binding(0) var<uniform> dispatch: AttemptsDispatch;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let entry = dispatch.first_entry + id.x;
    if entry >= dispatch.end_entry { return; }
    let member = lists.members[entry];
    var stop = records[header_of(member)].x;
    var flags = records[header_of(member)].y;
    load_member(member, flags);
    next_stop = value(unpack(stops[stop]));

    var attempts = 0u;
    var goes_on = true;
    // A loop that threads leave at different turns has a test at each end. With only the first test, lavapipe runs the
    // body once more. With only the last, it goes on changing the values of threads that have left.
    while attempts < dispatch.attempts {
        // `take_step` makes the whole attempt, except for a method that has a file of its own.
        if USES_KAHAN {
            plan();
            run_method(false);
        }
        take_step();
        var has_filled_log = false;
        if HAS_EVENTS {
            if fire_due {
                load_rows();
                fire();
            }
            if logs && dispatch.log_rows > 0u { has_filled_log = log_event(member); }
        }
        if MEASURES_ON_THE_WAY {
            if measure_due { measure(); }
        }
        if SAVES {
            if arrived {
                // `saved` has a frame for each member and, within a member, for each save.
                if stop < dispatch.saves { save_frame((member * dispatch.saves + stop) * (STATES + INVARIANTS)); }
                next_stop = value(unpack(stops[min(stop + 1u, dispatch.stops - 1u)]));
            }
        }
        stop += u32(arrived);
        attempts++;
        goes_on = stop < dispatch.stops && !halted && !proved_stiff && !stopped && !has_filled_log;
        // A survey is rare, so it waits outside the loop, and the member goes on in the next dispatch.
        if !goes_on || survey_due || attempts == dispatch.attempts { break; }
    }
    if survey_due {
        // Until a member's first survey, these cells hold the zeros with which the host has sent it.
        load_pace(header_of(member) + 1u);
        survey();
        store_pace(header_of(member) + 1u);
    }
    if !MEASURES_ON_THE_WAY {
        if measure_due { measure(); }
    }

    // A member whose loops were cut short is neither stored nor listed. The host then finds a member that has further to go
    // and is on no list, and knows that work was lost.
    if loops_completed && (!goes_on || survey_due || attempts == dispatch.attempts) {
        flags |= select(0u, HANDED_OVER, halted) | select(0u, STIFF, proved_stiff) | select(0u, STOPPED, stopped);
        store_member(member, stop, flags);
        if goes_on && !halted { lists.members[dispatch.next_list + atomicAdd(&lists.next_length, 1u)] = member; }
    }
}

// Writes the event that has just fired into the member's ring, as a row: the event, its time, and the states.
// Returns whether the ring is now full, in which case the member must wait for the host.
fn log_event(member: u32) -> bool {
    var row = 0u;
    // Without events, `locator_rows` is not declared.
    if HAS_EVENTS {
        row = (pack_count(locator_rows[0]).x - 1u) % dispatch.log_rows;
    }
    let first = dispatch.first_log + (member * dispatch.log_rows + row) * (STATES + 2u);
    saved[first] = pack(total(fired_event));
    saved[first + 1u] = pack(total(fired_at));
    for (var j = 0u; j < STATES; j++) {
        saved[first + 2u + j] = pack(total(previous[j]));
    }
    return row + 1u == dispatch.log_rows;
}
