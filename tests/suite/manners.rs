//! How the command behaves in a shell.

use crate::common::*;

const COMMANDS: [&str; 13] = [
    "sweep",
    "check",
    "trace",
    "converge",
    "invariants",
    "report",
    "merge",
    "import",
    "models",
    "devices",
    "shader",
    "completions",
    "man",
];

#[test]
fn help_completions_and_the_man_page_cover_every_command() {
    let scratch = Scratch::new();
    for command in COMMANDS {
        assert_says(&scratch.ok(&format!("{command} --help")).out, &["Examples:", &format!("  driftgrid {command}")]);
    }
    for listing in ["--help", "completions bash", "completions zsh", "completions fish", "man"] {
        assert_says(&scratch.ok(listing).out, &COMMANDS);
    }
    scratch.ok("man --out pages");
    assert_says(&scratch.read("pages/driftgrid-sweep.1"), &["max\\-drift"]);
}

#[test]
fn a_piped_gpu_sweep_on_a_headless_machine_only_announces_itself_on_standard_error() {
    let scratch = Scratch::new();
    let ran =
        Ran::of(scratch.command("sweep lv-reversible --grid u1=0.1:0.5:8 --backend gpu").env_remove("XDG_RUNTIME_DIR"))
            .exits(0);
    assert_eq!(ran.err, "note: sweeping 8 members\n");
    assert!(!ran.out.contains('\x1b'), "a pipe has got colours");
    assert_says(&ran.out, &["8 ok", "the reference agrees", "median", "largest |drift| of H2", "###"]);
    let quiet = scratch.ok("sweep lv-reversible --quiet");
    assert_eq!(quiet.out + &quiet.err, "");
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let ran = Scratch::new().shell("driftgrid trace lorenz --t-end 1e7 --dt 0.01 | head -n 2").exits(0);
    assert_eq!(ran.out, "t,x,y,z\n0,1,0,0\n");
    assert_eq!(ran.err, "");
}

#[test]
fn negative_numbers_are_values() {
    let rows = Table::parse(&Scratch::new().ok("trace lorenz --t-start -1e-2 --t-end -.02 --set x=-1").out);
    assert_eq!(rows.numbers("t"), [-0.01, -0.02]);
    assert_eq!(rows.number("x"), -1.0);
}

#[test]
fn the_shader_of_a_run_is_printed_as_valid_wgsl_without_the_users_names() {
    let scratch = Scratch::with_model(
        "state.hare = 1\nparameters.birth = 1\nequations.hare = 'birth*hare'\ninvariants.wealth = 'hare'",
    );
    for (flags, part) in [
        ("", "fn cdc("),
        ("--method kahan --precision f32", "fn kahan("),
        ("--method sdc --precision df64", "fn two_sum("),
    ] {
        let source = scratch.ok(&format!("shader m.toml --grid birth=1,2 --observe range,period {flags}")).out;
        let module = naga::front::wgsl::parse_str(&source).unwrap();
        naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::all())
            .validate(&module)
            .unwrap();
        assert_says(&source, &[part, "@compute", "given[0]", "range_min[0]"]);
        for word in source.split(|c: char| !c.is_alphabetic()) {
            assert!(!["hare", "birth", "wealth"].contains(&word), "the shader has the name {word}");
        }
    }
    scratch.refuses("shader m.toml --backend cpu", &["runs no shader"]);
}

#[test]
fn devices_lists_an_adapter_that_passes_in_df64() {
    assert_says(&Scratch::new().ok("devices").out, &["0: ", "df64: passed", "cpu: "]);
}
