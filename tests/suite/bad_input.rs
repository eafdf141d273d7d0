//! Bad input gets exit status 2 and a message with the place and the remedy.

use crate::common::*;

#[test]
fn a_fault_in_an_equation_is_marked_at_its_term() {
    for (equation, column, term) in [("x + erf(x)", 10, "erf(x)"), ("time*x", 6, "time"), ("2*(x > 1)", 11, ">")] {
        let scratch = Scratch::with_model(&format!("[state]\nx = 1\n[equations]\nx = \"{equation}\"\n"));
        let marks = format!(" {}\n", "^".repeat(term.len()));
        scratch.refuses("sweep m.toml", &[&format!("m.toml, line 4, column {column}"), equation, &marks]);
    }
}

#[test]
fn faults_in_a_model_file_are_named() {
    let start = "[state]\nprey = 1\n";
    for (rest, parts) in [
        ("[equations]\nprey = 'pray'", &["line 4", "`pray`", "`prey`"][..]),
        ("[equations]\nprey = '2 prey'", &["operator is missing"]),
        ("[equations]\nprey = '(1'", &["never closed"]),
        ("[equations]\nprey = ''", &["ends too soon"]),
        ("[equations]\nprey = '1'\npred = '1'", &["line 5", "`pred` is no state"]),
        ("[equation]\nprey = '1'", &["line 3", "`[equations]`"]),
        ("", &["has no equation"]),
        ("[equations]\nprey = prey", &["line 4", "quotes"]),
        ("[equations]\nprey = '1/0'", &["not finite"]),
        ("[equations]\nprey = 'a'\n[parameters]\na = 'b'\nb = 'a + 1'", &["`a`, `b`", "each other"]),
        ("[equations]\nprey = '1'\n[parameters]\nprey = 1", &["used twice"]),
        ("[equations]\nprey = '1'\n[parameters]\na = 'prey'", &["depends on a state"]),
        ("[equations]\nprey = '1'\n[parameters]\na = nan", &["not a finite number"]),
        ("[equations]\nprey = '1'\n[parameters]\n'=a' = 1", &["cannot be a name"]),
        ("a = 0,1", &["line 3", "a = 0.1"]),
        ("a = -.1", &["a = -0.1"]),
        ("a = 1;", &["Leave out the mark"]),
        ("[equations]\ndprey/dt = '1'", &["name alone: prey = "]),
        ("[equations]\n'dprey/dt' = '1'", &["name alone: prey = "]),
        ("a = True", &["a = true"]),
        ("prey = 2", &["line 3", "only once"]),
        ("α = 2", &["\"α\""]),
        ("[params]", &["`[parameters]`"]),
        ("[equations]\nprey = '1'\npositive = true", &["line 5", "Move this line to the top"]),
        ("[equations]\nprey = '1'\n[invariants]\nH = 'prey'\npositive = true", &["Move this line"]),
        ("[equations]\nprey = '1'\n[run]\ndt = 0", &["line 6", "positive"]),
    ] {
        Scratch::with_model(&format!("{start}{rest}")).refuses("sweep m.toml", parts);
    }
}

#[test]
fn faults_in_the_flags_are_named() {
    let scratch = Scratch::new();
    scratch.write("negative.csv", "u1,u2\n1,2\n1,-2\n");
    for (flags, parts) in [
        ("--grid u4=1:2:3", &["--grid u4", "nearest name is `u1`"][..]),
        ("--set lamda=1", &["`lambda`"]),
        ("--dt 0", &["--dt is 0"]),
        ("--dt nan", &["--dt is NaN"]),
        ("--dt -1e-3", &["--dt is -0.001", "backward"]),
        ("--t-end inf", &["--t-end", "finite"]),
        ("--dt 1e-12", &["limit"]),
        ("--grid u1=1:2:0", &["--grid u1", "0 points"]),
        ("--grid u1=1:2", &["--grid u1=1:2", "given as LO:HI:N"]),
        ("--grid u1=0:2:3:log", &["logarithmic"]),
        ("--grid u1=1,x", &["`x` is not a finite number"]),
        ("--grid u1=-1:1:3", &["--grid u1", "cannot be negative"]),
        ("--set u2=-1", &["--set u2", "cannot be negative"]),
        ("--members negative.csv", &["row 3, column 2", "cannot be negative"]),
        ("--members absent.csv", &["absent.csv"]),
        ("--set u1=1 --grid u1=1,2", &["already given"]),
        ("--grid a=-1:1:3", &["member 1", "a=0", "`c`"]),
        ("--grid u1=1:2:99999999 --grid u2=1:2:99999999", &["limit"]),
        ("--corrections 7", &["0 to 6"]),
        ("--nodes 1", &["2 to 15"]),
        ("--method composition --order 5", &["4, 6 or 8"]),
        ("--method kahan --nodes 5", &["--nodes belongs to"]),
        ("--backend cpu --precision f32", &["f64 alone"]),
        ("--device nonesuch", &["matches no adapter"]),
        ("--batch 0", &["--batch"]),
        ("--threads 0", &["--threads"]),
        ("--bins 0", &["--bins"]),
        ("--shard 3/3", &["counted from 0"]),
        ("--save-interval 0 --out never", &["--save-interval"]),
    ] {
        scratch.refuses(&format!("sweep lv-bihamiltonian {flags}"), parts);
    }
    assert!(!scratch.path("never").exists());
    scratch.refuses("sweep lorentz", &["`lorenz`"]);
    assert!(!scratch.run("sweep base").err.contains("nearest"));
    scratch.write("base.toml", "");
    scratch.refuses("sweep base", &["Give base.toml"]);
    scratch.write("gbk.csv", b"site,u1\n\xc2\xb3\xc2\xa5\xc2\xb7,1\n\xb1\xb1,2\n");
    scratch.refuses("sweep lv-reversible --members gbk.csv", &["line 3", "--encoding"]);
    assert_eq!(scratch.sweep("lv-reversible --members gbk.csv --encoding gbk").members.texts("site")[1], "北");
}

#[test]
fn flags_settle_an_ambiguous_number_and_are_repeated_by_the_summary() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "x\n\"1,250\"\n900\n");
    let sweep = "predator-prey --members t.csv --t-end 0";
    scratch.refuses(&format!("sweep {sweep}"), &["row 2", "ambiguous", "--decimal"]);
    for (flag, first) in [("--decimal point", 1250.0), ("--decimal comma", 1.25), ("--delimiter semicolon", 1.25)] {
        let swept = scratch.sweep(&format!("{sweep} {flag}"));
        assert_eq!(swept.members.numbers("x_init"), [first, 900.0]);
        assert_says(swept.summary["command"].as_str().unwrap(), &[flag]);
    }
    scratch.write("t.csv", "x\n0.5\n");
    scratch.refuses(&format!("sweep {sweep} --decimal ,"), &["`0.5` does not have `,`"]);
}

#[test]
fn pasted_text_reads_as_if_typed() {
    let model = "[state]\n\"e\u{301}\"\u{a0}= \u{2013}2\n[equations]\n“é” = “1 \u{2013} 3×e\u{301}\u{200b}”";
    // 1/3 - 7/3 e^-3t.
    let found = Scratch::with_model(model).sweep("m.toml --t-end 1").members.number("é_final");
    assert_near(found, (1.0 - 7.0 * (-3f64).exp()) / 3.0, 1e-9);
}

#[test]
fn input_beyond_a_limit_is_refused() {
    let states = |count: usize| (0..count).map(|j| format!("state.x{j} = 1\n")).collect::<String>();
    let square = format!("({})^2", (0..128).map(|j| format!("x{j}")).collect::<Vec<_>>().join("+"));
    for (model, part) in [
        (format!("state.x = 1\nequations.x = '{}x{}'", "(".repeat(100_000), ")".repeat(100_000)), "nested"),
        (format!("state.x = 1\nequations.x = '{}x'", "-".repeat(100_000)), "nested"),
        (format!("state.x = {}", "[".repeat(100_000)), "line 1"),
        (states(129), "limit is 128"),
        (format!("{}equations.x0 = '{}'", states(128), vec![square; 200].join("+")), "multiplied out"),
        ("#".repeat(4_000_001), "limit of 4 MB"),
    ] {
        let err = Scratch::with_model(&model).run("sweep m.toml").exits(2).err;
        assert!(err.contains(part) && err.len() < 1000, "{err}");
    }
    let scratch = Scratch::new();
    scratch.write("wide.csv", format!("x{}\n1", ",a".repeat(60_000)));
    scratch.refuses("sweep predator-prey --members wide.csv", &["row 1", "limit of 60000"]);
    scratch.write("long.csv", format!("x\n{}", "1".repeat(1_000_001)));
    scratch.refuses("sweep predator-prey --members long.csv", &["line 2", "limit"]);
}

#[test]
fn without_an_adapter_gpu_fails_and_auto_says_where_it_went() {
    let scratch = Scratch::new();
    let run =
        |flags: &str| Ran::of(scratch.command(&format!("sweep sir --t-end 1 {flags}")).env("WGPU_BACKEND", "noop"));
    assert_says(&run("--backend gpu").exits(1).err, &["no GPU adapter", "--backend cpu"]);
    assert_says(&run("").exits(0).err, &["using the cpu back end"]);
}
