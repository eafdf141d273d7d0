//! Transients, rest, true periods, peaks and regimes. The right values are closed forms, or by heyoka 7.13 in 80 bits.

use crate::common::*;

const LIMIT_CYCLE: &str =
    "state = { x = 1, y = 1 }\nequations = { x = 'x*(1 - x/4) - x*y/(1 + x)', y = 'y*(x/(1 + x) - 1/2)' }";

/// The orbit nears the saddle at (1, 0), where it lingers until y has grown.
const SADDLE: &str = "state = { x = 0.5, y = 1e-30 }\nequations = { x = '1 - x', y = '(y - y^3)/4' }";

#[test]
fn a_limit_cycle_has_its_period_and_range_after_the_transient() {
    let scratch = Scratch::with_model(LIMIT_CYCLE);
    for backend in DOUBLE {
        for steps in ["--rtol 1e-11", "--dt 0.1 --method sdc"] {
            let swept =
                scratch.sweep(&format!("m.toml --transient 500 --t-end 1000 --observe range,period {steps} {backend}"));
            assert_near(swept.members.number("period"), 18.43629396, 1e-6);
            assert_near(swept.members.number("x_min"), 0.1401429, 1e-6);
            assert_near(swept.members.number("x_max"), 3.1565515, 1e-6);
            assert_eq!(swept.err, "");
        }
    }
    let mean = scratch.sweep("m.toml --set y=0 --transient 100 --t-end 120 --observe range").members.number("x_mean");
    assert_near(mean, 4.0, 1e-8);
    scratch.refuses("sweep m.toml --transient 100 --t-end 100", &["--transient is 100", "raise --t-end"]);
    scratch.refuses("sweep m.toml --transient -1", &["--transient is -1"]);
}

#[test]
fn a_doubled_cycle_has_its_whole_period_and_as_many_peaks_as_loops() {
    let (scratch, periods) = (Scratch::new(), [5.748991183, 11.545218288, 23.177001056]);
    for backend in DOUBLE {
        let flags = "--grid c=2.5,3.5,4 --transient 2000 --t-end 3000 --rtol 1e-11 --observe period --peaks x";
        let members = scratch.sweep(&format!("rossler {flags} {backend}")).members;
        let events = scratch.table("out/events.csv");
        assert!(
            events.numbers("t").iter().all(|&t| t >= 2000.0)
                && events.texts("event").iter().all(|&name| name == "peak")
        );
        for (member, (period, loops)) in periods.into_iter().zip([1, 2, 4]).enumerate() {
            assert_near(members.numbers("period")[member], period, 1e-7);
            let rows = events.numbers("member").into_iter().zip(events.numbers("x"));
            let mut peaks = Vec::from_iter(rows.filter(|&(owner, _)| owner == member as f64).map(|(_, x)| x));
            assert_eq!(peaks.len() as f64, members.numbers("peak_count")[member]);
            peaks.sort_by(f64::total_cmp);
            peaks.dedup_by(|a, b| (*a - *b).abs() < 1e-6);
            assert_eq!(peaks.len(), loops, "{backend}");
        }
    }
    // From a start on each cycle no transient is needed, with equal steps too.
    let ends = scratch.table("out/members.csv");
    let columns = ["c", "x_final", "y_final", "z_final"].map(|name| ends.texts(name));
    let rows = (0..3).map(|row| columns.each_ref().map(|column| column[row]).join(",") + "\n");
    scratch.write("on.csv", "c,x,y,z\n".to_owned() + &rows.collect::<String>());
    for backend in DOUBLE {
        let members = scratch.sweep(&format!("rossler --members on.csv --dt 0.02 --observe period {backend}")).members;
        members.numbers("period").into_iter().zip(periods).for_each(|(found, exact)| assert_near(found, exact, 1e-6));
    }
}

#[test]
fn chaos_and_a_spiral_have_no_period() {
    let scratch = Scratch::with_model("state = { x = 1, y = 0 }\nequations = { x = 'y - x/500', y = '-x - y/500' }");
    for sweep in ["m.toml", "lorenz --grid x=1:2:64 --transient 20 --t-end 200 --rtol 1e-9"] {
        let swept = scratch.sweep(&format!("{sweep} --observe period"));
        assert!(swept.members.texts("period").iter().all(|cell| cell.is_empty()), "{sweep}");
        assert_says(&swept.err, &["no member's state returned", "--transient"]);
    }
}

#[test]
fn peaks_are_maxima_in_either_direction_of_time_and_rest_has_none() {
    let scratch = Scratch::with_model("state = { x = 0, y = 1 }\nequations = { x = 'y', y = '-x' }");
    for (t_end, first) in [(20.0, 0.5), (-20.0, -1.5)] {
        let members = scratch.sweep(&format!("m.toml --peaks x --t-end {t_end} --rtol 1e-10")).members;
        assert_near(members.number("peak_t"), first * std::f64::consts::PI, 1e-7);
        assert_eq!(members.number("peak_count"), 3.0);
        scratch.table("out/events.csv").numbers("x").into_iter().for_each(|x| assert_near(x, 1.0, 1e-8));
    }
    for backend in EVERY {
        let sweep = format!("lorenz --set rho=10 --peaks z --transient 200 --t-end 300 --rtol 1e-6 {backend}");
        assert_eq!(scratch.sweep(&sweep).members.number("peak_count"), 0.0, "{backend}");
    }
    scratch.refuses("sweep lorenz --peaks rho", &["--peaks", "Name a state"]);
}

#[test]
fn a_member_stops_at_rest_and_not_at_a_saddle() {
    let scratch = Scratch::with_model(SADDLE);
    // Here y is no factor of its own equation, and only the tangent shows that (1, 1) repels.
    scratch.write(
        "shifted.toml",
        "state = { x = 0.5, y = 1.00000000001 }\nequations = { x = '1 - x', y = '((y - 1) - (y - 1)^3)/4' }",
    );
    for backend in DOUBLE {
        for steps in ["--rtol 1e-12", "--dt 0.25"] {
            let flags = format!("--until-steady 1e-6 --t-end 1000 {steps} {backend}");
            let members = scratch.sweep_tiny(&format!("m.toml --grid y=1e-25,0 {flags}")).members;
            assert_eq!(members.texts("status"), ["stopped", "stopped"], "{flags}");
            assert_near(members.number("y_final"), 1.0, 1e-5);
            assert!(
                (230.0..350.0).contains(&members.number("t_final")) && members.numbers("t_final")[1] < 50.0,
                "{flags}"
            );
            assert_near(scratch.sweep(&format!("shifted.toml {flags}")).members.number("y_final"), 2.0, 1e-5);
        }
    }
    assert_says(&scratch.sweep("predator-prey --until-steady 1e-6").err, &["no member came to rest"]);
    scratch.refuses("sweep seasonal-sir --until-steady 1e-6", &["depend on t"]);
    scratch.refuses("sweep m.toml --until-steady 0", &["from 1e-300"]);
}

#[test]
fn rest_waits_for_a_dose_that_is_still_to_come() {
    let scratch =
        Scratch::with_model("state.x = 2\nequations.x = '1 - x'\n[[events]]\nname = 'dose'\nat = 100\nset.x = 'x + 1'");
    for backend in EVERY {
        let members = scratch.sweep(&format!("m.toml --until-steady 1e-4 --t-end 500 --rtol 1e-6 {backend}")).members;
        assert!(
            (109.0..150.0).contains(&members.number("t_final")) && members.number("dose_count") == 1.0,
            "{backend}"
        );
    }
}

#[test]
fn regimes_are_told_apart_and_counted() {
    let scratch = Scratch::new();
    for backend in DOUBLE {
        let swept = scratch.sweep(&format!("lorenz --grid rho=10,28,160 --observe regime {backend}"));
        assert_eq!(swept.members.texts("regime"), ["steady", "chaotic", "periodic"], "{backend}");
        assert_eq!(swept.summary["regimes"]["chaotic"], 1);
        assert_eq!(
            scratch.sweep(&format!("lv-bihamiltonian --observe regime {backend}")).members.texts("regime"),
            ["periodic"]
        );
    }
    let ran = scratch.ok("sweep lorenz --grid rho=10,28,160 --observe regime --transient 100 --t-end 200 --dt 0.002");
    assert_says(&ran.out, &["1 steady, 1 periodic, 0 undecided, 1 chaotic"]);
    assert_says(&scratch.ok("trace lorenz --observe regime --t-end 200").err, &["regime = chaotic", "no period"]);
}

#[test]
fn a_regime_is_not_guessed() {
    let torus = "state = { x = 1, y = 0, u = 1, v = 0 }\nequations = { x = 'y', y = '-x', u = 'v', v = '-2*u' }";
    let spiral = "state = { x = 1, y = 0 }\nparameters.k = 0\nequations = { x = 'y + k*x', y = '-x + k*y' }";
    for (model, flags) in
        [(torus, "--t-end 400"), (spiral, "--grid k=-1e-3,1e-3,0.2 --t-end 150"), (SADDLE, "--t-end 100")]
    {
        let members = Scratch::with_model(model).sweep(&format!("m.toml --observe regime {flags}")).members;
        assert!(members.texts("regime").iter().all(|&regime| regime == "undecided"), "{model}: {members:?}");
    }
    assert_eq!(Scratch::new().sweep("lorenz --observe regime --t-end 4").members.texts("regime"), ["undecided"]);
}

#[test]
fn pictures_of_shards_merge_into_those_of_the_whole() {
    let scratch = Scratch::with_model(&format!(
        "{}\n[[events]]\nname = 'plane'\nwhen = 'y > 0'\nrecord = true",
        include_str!("../../models/rossler.toml")
    ));
    let sweep = "sweep m.toml --grid c=2:6:90 --grid a=0.1,0.2 --transient 200 --t-end 600 --rtol 1e-8 --peaks x --observe regime";
    scratch.ok(&format!("{sweep} --out whole"));
    for shard in 0..3 {
        scratch.ok(&format!("{sweep} --shard {shard}/3 --batch 16 --no-report --out part{shard}"));
    }
    scratch.ok("merge part2 part0 part1 --out merged");
    scratch.assert_same("whole", "merged");
    for figure in ["bifurcation-diagram", "poincare-section-plane", "regime-map", "lyapunov-map"] {
        let [whole, merged] = ["whole", "merged"].map(|folder| scratch.read(&format!("{folder}/{figure}.svg")));
        assert!(whole == merged, "{figure}");
        assert!((2000..400_000).contains(&whole.len()), "{figure}");
    }
    assert_says(&scratch.read("whole/regime-map.svg"), &["periodic", "chaotic"]);
    assert_says(&scratch.read("whole/bifurcation-diagram.svg"), &["local maxima of x"]);
}

#[test]
fn check_covers_long_run_figures() {
    let scratch = Scratch::with_model(LIMIT_CYCLE);
    for backend in [CPU, F64, DF64] {
        // At the default order, SwiftShader's compiler runs out of memory.
        let order = if scratch.flushes(backend) { "--order 6" } else { "" };
        for sweep in [
            "rossler --grid c=2.5,4,5.7 --transient 100 --t-end 400 --rtol 1e-9 --observe regime --peaks x",
            "lorenz --grid rho=10,28 --t-end 60 --dt 0.01 --observe spectrum",
            &format!("m.toml --grid x=1,2 --transient 50 --observe range,period --sensitivity x --rtol 1e-9 {order}"),
            "lorenz --grid rho=5,10 --until-steady 1e-6 --rtol 1e-10",
        ] {
            scratch.check(&format!("{sweep} {backend}"));
        }
    }
}
