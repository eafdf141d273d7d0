//! `invariants`.

use crate::common::*;

/// A built-in model without its declared invariants, as m.toml.
fn bare(name: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("m.toml", scratch.ok(&format!("models {name}")).out.split("[invariants]").next().unwrap());
    scratch
}

#[test]
fn the_known_invariants_are_found_from_the_equations_alone() {
    let known: [(&str, &[&str]); 6] = [
        ("lv-bihamiltonian", &["ln(u1) + ln(u2) + ln(u3)", "ln(u1) + u1 + u2 + u3"]),
        ("lv-reversible", &["u1 + u2 + u3", "ln(u1) + ln(u2) + ln(u3)"]),
        ("euler-top", &["4*m1^2 + m2^2", "3*m1^2 - m3^2"]),
        ("henon-heiles", &["3*x^2 + 3*y^2 + 3*px^2 + 3*py^2 + 6*x^2*y - 2*y^3"]),
        ("predator-prey", &["ln(x) + ln(y) - x - y"]),
        ("lorenz", &[]),
    ];
    for (name, expected) in known {
        assert_eq!(bare(name).ok("invariants m.toml --json").json()["found"], serde_json::json!(expected), "{name}");
    }
}

#[test]
fn what_is_printed_can_be_pasted_and_holds() {
    for (name, set, count) in [
        ("volterra-lattice", "", 3),
        ("sir", "", 2),
        ("lv-bihamiltonian", "--set a=-1.2345678 --set lambda=0.3", 2),
        ("predator-prey", "--set beta=1e-9 --set y=1e9", 1),
    ] {
        let scratch = bare(name);
        let printed = scratch.ok(&format!("invariants m.toml {set}")).out;
        scratch.write("m.toml", scratch.read("m.toml") + &printed);
        let swept = scratch.sweep(&format!("m.toml {set} --method sdc --t-end 10 {CPU}"));
        assert_eq!(
            (swept.summary["invariants"].as_object().unwrap().len(), swept.err.as_str()),
            (count, ""),
            "{printed}"
        );
        // Coefficients are printed to 13 digits.
        (1..=count).for_each(|k| assert_near(swept.members.number(&format!("C{k}_drift_max")), 0.0, 1e-10));
    }
}

#[test]
fn declared_invariants_are_verified_for_the_parameters_given() {
    let scratch = Scratch::new();
    assert_says(
        &scratch.ok("invariants lv-bihamiltonian").out,
        &["H1 is conserved", "H2 is conserved", "parameter values given: a = -1"],
    );
    assert_says(&scratch.run("invariants lv-bihamiltonian --set c=-1.000001").exits(1).out, &["H1 is NOT conserved"]);
}

#[test]
fn invariants_are_found_in_their_plainest_form_in_any_units() {
    for set in ["--set S=1e9 --set beta=2e-10", "--set S=1e-9 --set beta=2e8"] {
        let found = bare("sir").ok(&format!("invariants m.toml {set} --json")).json()["found"].clone();
        assert!(found[0] == "S + I + R" && found[2].is_null(), "{found}");
        assert!(found[1].as_str().is_some_and(|text| text.contains("ln(S)") && !text.contains('^')), "{found}");
    }
}
