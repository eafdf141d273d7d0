//! The report and `--plot`.

use crate::common::*;
use base64::Engine;

/// A pixel's red, green and blue.
type Rgb = [u8; 3];

const BLACK: Rgb = [0, 0, 0];
const BOTTOM_OF_VIRIDIS: Rgb = [68, 1, 84];
const TOP_OF_VIRIDIS: Rgb = [253, 231, 37];
const RED_OF_FAILURE: Rgb = [230, 25, 75];

struct Picture {
    width: usize,
    /// The pixels row by row, the top row first.
    pixels: Vec<Rgb>,
}

impl Picture {
    fn decode(png: &[u8]) -> Self {
        let mut decoder = png::Decoder::new(std::io::Cursor::new(png));
        decoder.set_transformations(png::Transformations::EXPAND);
        let mut reader = decoder.read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut bytes).unwrap().width as usize;
        let (pixels, _) = bytes.as_chunks();
        Self { width, pixels: pixels.to_vec() }
    }

    fn read(scratch: &Scratch, name: &str) -> Self {
        Self::decode(&std::fs::read(scratch.path(name)).unwrap())
    }

    /// The first bitmap that an SVG holds.
    fn inside(svg: &str) -> Self {
        let (_, from_data_on) = svg.split_once("base64,").unwrap();
        let (data, _) = from_data_on.split_once('"').unwrap();
        Self::decode(&base64::engine::general_purpose::STANDARD.decode(data).unwrap())
    }

    fn at(&self, row: usize, column: usize) -> Rgb {
        self.pixels[row * self.width + column]
    }
}

/// The names of a folder's figures, without extensions. Asserts that each figure has its text and holds no NaN.
fn figures(scratch: &Scratch, folder: &str) -> Vec<String> {
    let summary = scratch.json(&format!("{folder}/summary.json"));
    let mut stems = Vec::new();
    for name in summary["files"].as_array().unwrap() {
        let Some(stem) = name.as_str().unwrap().strip_suffix(".svg") else { continue };
        let picture = Picture::read(scratch, &format!("{folder}/{stem}.png"));
        let black_pixels = picture.pixels.iter().filter(|&&pixel| pixel == BLACK).count();
        assert!(black_pixels > 2000, "{stem} has no text");
        assert!(!scratch.read(&format!("{folder}/{stem}.svg")).contains("NaN"));
        stems.push(stem.to_owned());
    }
    stems
}

#[test]
fn a_heat_map_puts_each_member_in_its_place() {
    // The drift of Z is a + 2b. The member at the largest a and the smallest b has a pole.
    let scratch = Scratch::with_model(
        "[state]\nz = 0\nx = 1\n[parameters]\na = 0\nb = 0\n[equations]\nz = 'a + 2*b'\nx = '(a - b)*x^2/1.5'\n[invariants]\nZ = 'z'",
    );
    for axis in ["a=1:3:3", "a=3:1:3", "a=2,3,1"] {
        scratch.ok(&format!("sweep m.toml --grid {axis} --grid b=1:2:2 --t-end 1 --out run --force"));
        let svg = scratch.read("run/drift-map-Z.svg");
        // Whatever the order of the axis, a rises to the right and b rises upward.
        let map = Picture::inside(&svg);
        assert_eq!(map.width, 3, "{axis}");
        assert_eq!(map.at(0, 2), TOP_OF_VIRIDIS, "{axis}");
        assert_eq!(map.at(1, 0), BOTTOM_OF_VIRIDIS, "{axis}");
        assert_eq!(map.at(1, 2), RED_OF_FAILURE, "{axis}");
        assert_says(&svg, &["a member failed"]);
    }
}

#[test]
fn the_report_holds_every_figure_and_commands_that_replay_the_worst_members() {
    let scratch = Scratch::new();
    scratch.ok("sweep predator-prey --grid x=1:3:5 --grid y=1:2:4 --set beta=2 --t-end 20 --dt 0.1 --observe range,period --save-interval 1 --backend gpu --out run --no-report");
    assert!(!scratch.path("run/report.html").exists());
    scratch.ok("report run");
    assert_eq!(
        figures(&scratch, "run"),
        [
            "drift-map-H",
            "drift-histogram-H",
            "drift-over-time-H",
            "period-map",
            "range-map-x",
            "range-map-y",
            "final-states"
        ]
    );
    let page = scratch.read("run/report.html");
    assert_eq!(page.matches("<svg").count(), 7);
    let last_words = format!("0.1; {}", scratch.json("run/summary.json")["precision"].as_str().unwrap());
    let map = scratch.read("run/drift-map-H.svg");
    assert_says(&map, &["predator-prey, 20 members; cdc", "t = 0 to 20 in 200 steps", &last_words]);
    assert_says(&map, &["x(0)", "y(0)"]);
    assert_says(&page, &["the reference agrees", "driftgrid sweep predator-prey"]);
    for needs_more_than_the_page in ["<script", "src=", "href=\"http"] {
        assert!(!page.contains(needs_more_than_the_page));
    }

    let from_command_on = &page[page.find("driftgrid trace").unwrap()..];
    let (replay, _) = from_command_on.split_once('<').unwrap();
    let drifts = Table::parse(&scratch.shell(replay).exits(0).out).numbers("H_drift");
    let worst = scratch.json("run/summary.json")["invariants"]["H"]["max"]["max"].as_f64().unwrap();
    assert_near(largest(drifts), worst, 1e-13);
}

#[test]
fn odd_results_still_make_sensible_figures() {
    let scratch = Scratch::new();
    let sweep = |arguments: &str| {
        scratch.ok(&format!("sweep {arguments} --out run --force"));
        figures(&scratch, "run")
    };
    sweep("predator-prey --grid x=1:2:3 --t-end 0");
    assert_says(&scratch.read("run/drift-histogram-H.svg"), &["All drift is exactly 0"]);
    sweep("predator-prey --grid x=50:60:3 --grid y=1,2 --dt 1 --save-interval 1");
    assert_says(&scratch.read("run/drift-histogram-H.svg"), &["Every member failed"]);
    assert_eq!(sweep("lorenz --t-end 1"), ["member-orbit", "member-states"]);
    for steps in ["--dt 0.01", "--rtol 1e-10"] {
        assert_eq!(
            sweep(&format!("predator-prey --t-end 10 {steps}")),
            ["member-orbit", "member-states", "drift-over-time-H"]
        );
        // heyoka gives this value in 80-bit arithmetic.
        assert_says(&scratch.read("run/report.html"), &["<td>x_final</td><td>0.45031</td>"]);
    }
    scratch.write("m.toml", "state = {x = 1, y = 1}\nequations = {x = '-2*x', y = 'y - y^2'}");
    sweep("m.toml --grid x=1,2 --grid y=1,2");
    let map = scratch.read("run/final-map-x.svg");
    assert_says(&map, &["x has died out in every member: at most 3×10⁻⁸⁷"]);
    assert!(!map.contains("<image"));
    assert!(scratch.read("run/final-map-y.svg").contains("<image"));
    assert_eq!(sweep("lorenz --sample sobol --count 50 --range rho=1:20 --range x=1:9:log --t-end 1").len(), 4);
    assert_says(&scratch.read("run/final-map-z.svg"), &["<circle"]);
    assert!(!scratch.path("run/drift-map-H.svg").exists());
}

#[test]
fn times_over_many_decades_get_a_logarithmic_axis() {
    let scratch = Scratch::new();
    let run = "robertson --t-end 1e11 --rtol 1e-8";
    let sweep = format!("sweep {run} --grid k=0.04,0.05");
    scratch.ok(&format!("{sweep} --save-at 1e-5:1e11:50:log --out run"));
    scratch.ok(&format!("trace {run} --plot trace.svg"));
    for file in ["run/drift-over-time-mass.svg", "trace.svg"] {
        assert_says(&scratch.read(file), &["10⁰", "10⁶"]);
    }
    scratch.ok(&format!("{sweep} --save-interval 1e10 --out run --force"));
    assert_says(&scratch.read("run/drift-over-time-mass.svg"), &["2×10¹⁰"]);
}

#[test]
fn names_stay_text_in_pages_and_commands() {
    let scratch = Scratch::new();
    let model = "name = '<script>alert(1)</script> & co'\nstate.x = 1\nequations.x = '0'\ninvariants.h = 'x'\ninvariants.H = 'x' # </pre><script>";
    scratch.write("a$(touch hit) b.toml", model);
    scratch.write("t.csv", "x,<script>\n1,<script>\n2,b");
    scratch.ok("sweep 'a$(touch hit) b.toml' --members t.csv --t-end 1 --out run");
    assert_eq!(
        figures(&scratch, "run"),
        ["drift-map-h", "drift-histogram-h", "drift-map-H_", "drift-histogram-H_", "final-states"]
    );
    assert!(!(scratch.read("run/report.html") + &scratch.read("run/drift-map-h.svg")).contains("<script"));
    scratch.shell(scratch.json("run/summary.json")["command"].as_str().unwrap()).exits(0);
    assert!(!scratch.path("hit").exists());
}

#[test]
fn a_million_members_make_a_small_report() {
    let scratch = Scratch::new();
    scratch.ok("sweep lv-reversible --grid u1=0.1:1:1000 --grid u2=0.1:1:1000 --t-end 0.01 --observe range --no-members --out run");
    assert!(scratch.read("run/report.html").len() < 5_000_000);
}

#[test]
fn trace_converge_and_check_draw_their_figures() {
    let scratch = Scratch::new();
    for (command, parts) in [
        ("trace lv-reversible --t-end 20", &["Phase portrait", "Drift of H2", "lv-reversible, 1 member"][..]),
        (
            "converge lv-reversible --method kahan,cdc --t-end 10",
            &["kahan: slope 2.00", "\nslope 4\n", "L2 error of the solution"],
        ),
        ("check lv-reversible --grid u1=0.1:0.5:9 --t-end 10", &["the bound", "<circle"]),
    ] {
        scratch.ok(&format!("{command} --plot figure.svg"));
        assert_says(&scratch.read("figure.svg"), parts);
        scratch.ok(&format!("{command} --plot figure.png"));
        assert_eq!(Picture::read(&scratch, "figure.png").width, 1400);
        scratch.refuses(&format!("{command} --plot figure.pdf"), &[".svg or .png"]);
    }
}
