//! The `driftgrid` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    quiet_wayland();
    driftgrid::command_line(&Vec::from_iter(std::env::args_os())).into()
}

/// Mesa looks for a Wayland display, and complains on standard error if `XDG_RUNTIME_DIR` is unset,
/// as on most servers. A folder that does not exist gives the same answer in silence.
#[allow(unsafe_code)]
fn quiet_wayland() {
    const VARIABLE: &str = "XDG_RUNTIME_DIR";
    let is_set = std::env::var_os(VARIABLE).is_some_and(|folder| std::path::Path::new(&folder).is_absolute());
    if cfg!(target_os = "linux") && !is_set {
        // SAFETY: this is the first thing that the process does, so no other thread reads the environment.
        unsafe { std::env::set_var(VARIABLE, "/nonexistent") };
    }
}
