// The entry point for equal steps without events. A dispatch takes a range of members, one in each thread, over a range of steps.

// Its counterpart is in src/backend/gpu/lockstep.rs.
struct LockstepDispatch {
    // The two halves of the cell that holds the length of a step.
    dt_low_bits: u32,
    dt_high_bits: u32,
    // The value of the variable `zero`.
    zero: u32,
    // The members of this dispatch. `end_member` is the first that is not among them.
    first_member: u32,
    end_member: u32,
    // The steps that each member has taken before this dispatch, and is to have taken after it.
    first_step: u32,
    last_step: u32,
    // The steps of the whole span.
    total_steps: u32,
    // The position in `stops` of the first save after `first_step`. `stops` lists the steps to save at, and ends with one
    // that is never reached.
    first_save: u32,
    // The number of members on the device.
    members: u32,
}

@group(0) @binding(0) var<uniform> dispatch: LockstepDispatch;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let member = dispatch.first_member + id.x;
    if member >= dispatch.end_member { return; }
    var steps = records[header_of(member)].x;
    let flags = records[header_of(member)].y;
    // A member that an earlier dispatch left behind stays behind, for the host to find.
    if steps != dispatch.first_step || (flags & HANDED_OVER) != 0u { return; }

    step_length = value(unpack(Cell(dispatch.dt_low_bits, dispatch.dt_high_bits)));
    steps_at_entry = unpack_count(Cell(steps, 0u));
    load_member(member, flags);
    valid = true;

    if steps < dispatch.last_step {
        if SAVES {
            var save = dispatch.first_save;
            // This loop and that of `take_steps` have a test at each end, for the reason that attempts.wgsl gives.
            while steps < dispatch.last_step {
                let next_save = stops[save].x;
                steps = take_steps(steps, min(next_save, dispatch.last_step));
                // `saved` has a frame for each save and, within a save, for each member.
                if steps == next_save { save_frame((save * dispatch.members + member) * (STATES + INVARIANTS)); }
                save++;
                if !valid || steps == dispatch.last_step { break; }
            }
        } else {
            steps = take_steps(steps, dispatch.last_step);
        }
    }

    // A member whose loops were cut short is not stored, so the host finds it behind.
    if loops_completed {
        store_member(member, steps, flags | select(HANDED_OVER, 0u, valid));
        if valid { atomicAdd(&lists.next_length, 1u); }
    }
}

// Takes the member from the step `first` to `last`, unless a step is not `valid`. Returns the step that the member has reached.
fn take_steps(first: u32, last: u32) -> u32 {
    var steps = first;
    // After a step, an observer may want TRIALS trials. They go round the same loop as steps, so that a driver inlines the
    // method's code only once.
    var trials_left = 0u;
    while steps < last {
        run_method(HAS_TRIALS && trials_left > 0u);
        if HAS_TRIALS && trials_left > 0u {
            trial();
            trials_left--;
            if trials_left == 0u { conclude(); }
        } else {
            take_step();
            if !valid { break; }
            observe();
            trials_left = select(0u, TRIALS, wants_trials);
        }
        // A step counts once its trials are done.
        if !HAS_TRIALS || trials_left == 0u {
            steps++;
            if MONITORS {
                if steps % MONITOR_EVERY == 0u || steps == dispatch.total_steps { measure(); }
            }
            if steps % SURVEY_EVERY == 0u || steps == dispatch.total_steps { survey(); }
            if steps == last { break; }
        }
    }
    if !MONITORS {
        if steps == dispatch.total_steps { measure(); }
    }
    return steps;
}
