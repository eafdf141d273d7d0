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
}

@group(0) @binding(0) var<uniform> settings: Settings;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let member = settings.first_member + id.x;
    if member >= settings.end_member { return; }
    var steps = records[header_of(member)].x;
    var flags = records[header_of(member)].y;
    // A member that an earlier dispatch left behind stays behind, for the host to find.
    if steps != settings.first_step || (flags & HANDED_OVER) != 0u { return; }

    step_length = value(unpack(Cell(settings.dt_low, settings.dt_high)));
    steps_at_entry = unpack_count(Cell(steps, 0u));
    load_member(member, flags);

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
                if steps % SURVEY_EVERY == 0u || steps == settings.total_steps { survey(); }
                if steps == settings.last_step { break; }
            }
        }
        if !MONITORS {
            if steps == settings.total_steps { measure(); }
        }
    }

    if loops_completed { store_member(member, steps, flags); }
}
