// Under step control, one dispatch gives each member of a list some attempts, one member a thread.
// Those that have further to go make the next list, so that no thread idles for long beside a slow one.

// `Settings` in src/backend/gpu/controlled.rs.
struct Settings {
    zero: u32,
    attempts: u32,
    // The places in `lists.members` of this dispatch's members, and of the next list.
    first_place: u32,
    end_place: u32,
    next_list: u32,
    // `Stops` in src/backend/stops.rs.
    stops: u32,
    saves: u32,
    // Each member has a ring of this many recorded events in `saved`, from this cell on.
    log_rows: u32,
    first_log: u32,
}

@group(0) @binding(0) var<uniform> settings: Settings;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let place = settings.first_place + id.x;
    if place >= settings.end_place { return; }
    let member = lists.members[place];
    var stop = records[header_of(member)].x;
    var flags = records[header_of(member)].y;
    load_member(member, flags);
    next_stop = value(unpack(stops[stop]));

    var attempts = 0u;
    var goes_on = true;
    // A loop that threads leave at different turns has a test at each end. With only the first, lavapipe runs the
    // body once more; with only the last, it goes on changing the values of threads that have left.
    while attempts < settings.attempts {
        if USES_KAHAN {
            plan();
            attempt(false);
        }
        take_step();
        var has_filled_log = false;
        if HAS_EVENTS {
            if fire_due { fire(); }
            if logs && settings.log_rows > 0u { has_filled_log = log_event(member); }
        }
        if MEASURES_ON_THE_WAY {
            if measure_due { measure(); }
        }
        if SAVES {
            if arrived && stop < settings.saves {
                // For each member and each save, the states.
                for (var j = 0u; j < STATES; j++) {
                    saved[(member * settings.saves + stop) * STATES + j] = pack(state_value[j]);
                }
                next_stop = value(unpack(stops[min(stop + 1u, settings.stops - 1u)]));
            }
        }
        stop += u32(arrived);
        attempts++;
        goes_on = stop < settings.stops && !halted && !proved_stiff && !stopped && !has_filled_log;
        if !goes_on || attempts == settings.attempts { break; }
    }
    if !MEASURES_ON_THE_WAY {
        if measure_due { measure(); }
    }

    // The host takes a member that has further to go, and is on no list, for lost work.
    if loops_completed && (!goes_on || attempts == settings.attempts) {
        flags |= select(0u, HANDED_OVER, halted) | select(0u, STIFF, proved_stiff) | select(0u, STOPPED, stopped);
        store_member(member, stop, flags);
        if goes_on { lists.members[settings.next_list + atomicAdd(&lists.next_length, 1u)] = member; }
    }
}

// Returns whether the member's ring is full. It must then wait for the host.
fn log_event(member: u32) -> bool {
    var row = 0u;
    if HAS_EVENTS {
        row = (pack_count(locator_rows[0]).x - 1u) % settings.log_rows;
    }
    let first = settings.first_log + (member * settings.log_rows + row) * (STATES + 2u);
    saved[first] = pack(total(fired_event));
    saved[first + 1u] = pack(total(fired_at));
    for (var j = 0u; j < STATES; j++) {
        saved[first + 2u + j] = pack(total(previous[j]));
    }
    return row + 1u == settings.log_rows;
}
