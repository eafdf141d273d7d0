// One dispatch takes a range of members, one a thread, over a range of equal steps.

// `Settings` in src/backend/gpu/equal.rs.
struct Settings {
    dt_low: u32,
    dt_high: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
    // `stops` lists the steps to save at, and ends with one that is never reached. This is the first after `first_step`.
    first_save: u32,
    // The members on the device.
    members: u32,
}

@group(0) @binding(0) var<uniform> settings: Settings;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let member = settings.first_member + id.x;
    if member >= settings.end_member { return; }
    var steps = records[header_of(member)].x;
    let flags = records[header_of(member)].y;
    // A member that an earlier dispatch left behind stays behind, for the host to find.
    if steps != settings.first_step || (flags & HANDED_OVER) != 0u { return; }

    step_length = value(unpack(Cell(settings.dt_low, settings.dt_high)));
    steps_at_entry = unpack_count(Cell(steps, 0u));
    load_member(member, flags);
    valid = true;

    if steps < settings.last_step {
        if SAVES {
            var save = settings.first_save;
            // These loops have a test at each end, for the reason that controlled.wgsl gives.
            while steps < settings.last_step {
                let next_save = stops[save].x;
                steps = take_steps(steps, min(next_save, settings.last_step));
                if steps == next_save { save_frame((save * settings.members + member) * (STATES + INVARIANTS)); }
                save++;
                if !valid || steps == settings.last_step { break; }
            }
        } else {
            steps = take_steps(steps, settings.last_step);
        }
    }

    if loops_completed {
        store_member(member, steps, flags | select(HANDED_OVER, 0u, valid));
        if valid { atomicAdd(&lists.next_length, 1u); }
    }
}

// Takes the member from the step `first` to `last`, or to one that is not `valid`. Returns where it has got to.
fn take_steps(first: u32, last: u32) -> u32 {
    var steps = first;
    // Trials go round the same loop as steps, so that the method's code is there only once.
    var trials_left = 0u;
    while steps < last {
        attempt(HAS_TRIALS && trials_left > 0u);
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
        if !HAS_TRIALS || trials_left == 0u {
            steps++;
            if MONITORS {
                if steps % MONITOR_EVERY == 0u || steps == settings.total_steps { measure(); }
            }
            if steps % SURVEY_EVERY == 0u || steps == settings.total_steps { survey(); }
            if steps == last { break; }
        }
    }
    if !MONITORS {
        if steps == settings.total_steps { measure(); }
    }
    return steps;
}

// The states, and then the latest drifts. One that is undefined has all bits set, which is a NaN.
fn save_frame(first: u32) {
    for (var j = 0u; j < STATES; j++) {
        saved[first + j] = pack(state_value[j]);
    }
    for (var k = 0u; k < INVARIANTS; k++) {
        saved[first + STATES + k] = select(pack(total(drift_last[k])), ~Cell(), lead(value(drift_squares[k])) < 0.0);
    }
}
