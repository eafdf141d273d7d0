//! `import`.

use crate::common::*;

const LONG: &str = "parameter_type\tsource_taxon\ttarget_taxon\tvalue\tMCMC_std\ninteraction\t101\t101\t-1\tNA\n\
    interaction\t202\t101\t0.5\tNA\ninteraction\t101\t202\t0.25\tNA\ninteraction\t202\t202\t-3\tNA\n";

/// Fails unless m.toml has r = (1, 2) and a = ((-1, 0.5), (0.25, -3)) for the species named.
fn assert_imports(scratch: &Scratch, arguments: &str, [x, y]: [&str; 2]) {
    let model = scratch.ok(&format!("import {arguments}")).out;
    let parameters =
        format!("r_{x} = 1.0\na_{x}_{x} = -1.0\na_{x}_{y} = 0.5\nr_{y} = 2.0\na_{y}_{x} = 0.25\na_{y}_{y} = -3.0\n");
    assert_says(&model, &[&parameters, &format!("{x} = \"{x}*(r_{x} + a_{x}_{x}*{x} + a_{x}_{y}*{y})\"")]);
}

#[test]
fn every_layout_gives_the_same_model() {
    let scratch = Scratch::new();
    let (named, unnamed) = (["hare", "lynx"], ["u1", "u2"]);
    scratch.write("column.csv", "1\n2\n");
    let numbered = ["u101", "u202"];
    scratch.write("numbered.csv", "otu,growth\n202,2\n101,1\n");
    scratch.write("row.csv", "1,2\n");
    scratch.write("named.csv", "species,rate\nlynx,2\nhare,1\n");
    for (table, flags, names) in [
        ("species,hare,lynx,growth\nhare,-1,0.5,1\nlynx,0.25,-3,2\n", "", named),
        ("A title\n\n;r;lynx;hare\r\nhare;1;0,5;-1\r\nlynx;2;-3;0,25\r\n", "", named),
        ("Genera,Interactions,,Growth,Other\nhare,-1,0.5,1,9\nlynx,0.25,-3,2,9\n,hare,lynx,,", "", named),
        ("\"hare\" \"lynx\" \"r\"\n\"hare\" -1 0.5 1\n\"lynx\" 0.25 -3 2\n", "", named),
        ("growth,lynx,hare,species,remark\n1,0.5,-1,hare,seen\n2,-3,0.25,lynx,\n", "", named),
        ("hare,lynx,growth\n-1,0.5,1\n0.25,-3,2\n", "", named),
        (",hare,lynx\nhare,-1,0.25\nlynx,0.5,-3\ngrowth,1,2\n", "--transpose", named),
        (",hare,lynx\nhare,-1,0.5\nlynx,0.25,-3\n", "--growth named.csv", named),
        ("-1,0.5,1\n0.25,-3,2\n", "", unnamed),
        ("1,-1,0.5\n2,0.25,-3\n", "--growth-column 1", unnamed),
        ("-1\t0.5\n0.25\t-3\n", "--growth column.csv", unnamed),
        (",0,1\n0,-1,0.5\n1,0.25,-3\n", "--growth row.csv", unnamed),
        ("0,1\n-1,0.5\n0.25,-3\n", "--growth row.csv", unnamed),
        ("-1,0.25\n0.5,-3\n", "--growth row.csv --transpose", unnamed),
        ("otu,101,202,growth\n101,-1,0.5,1\n202,0.25,-3,2\n", "", numbered),
        (",202,101,growth\n101,0.5,-1,1\n202,-3,0.25,2\n", "", numbered),
        ("101,202\n101,-1,0.5\n202,0.25,-3\n", "--growth numbered.csv", numbered),
        (&format!("{LONG}growth_rate\tNA\t101\t1\tNA\ngrowth_rate\tNA\t202\t2\tNA\n"), "", numbered),
        (LONG, "--growth numbered.csv", numbered),
        ("target,source,value\nhare,,1\nlynx,,2\nhare,hare,-1\nhare,lynx,0.5\nlynx,hare,0.25\nlynx,lynx,-3", "", named),
        (
            "name,value,sd\nhare,1,9\nlynx,2,9\nhare*hare,-1,9\nhare*lynx,0.5,9\nlynx*hare,0.25,9\nlynx*lynx,-3,9",
            "",
            named,
        ),
        ("species,hare,lynx,growth\nhare,-1,0.5,1\nlynx,0.25,-3,2\nTotal,-0.75,-2.5,3\n", "", named),
        (",hare,lynx,Sum,r\nhare,-1,0.5,-0.5,1\nlynx,0.25,-3,-2.75,2\nSum,-0.75,-2.5,-3.25,3\n", "", named),
        ("species,hare,lynx,r,K\nhare,-1,0.5,1,7\nlynx,0.25,-3,2,7\n", "", named),
        ("hare;-1;0.500;1\nlynx;0.250;-3.000;2\n", "--decimal point --delimiter ';'", named),
        ("E. coli,-1,0.5,1\n16S\"],0.25,-3,2\n", "", ["E_coli", "u16S"]),
    ] {
        scratch.write("table.csv", table);
        assert_imports(&scratch, &format!("table.csv {flags}"), names);
    }
}

#[test]
fn the_imported_model_reaches_its_equilibrium_and_can_be_swept() {
    let scratch = Scratch::new();
    scratch.write("table.csv", "species,hare,lynx,growth,mass\nhare,-1,0.5,1,3\nlynx,0.25,-3,2,9\n");
    let ran = scratch.ok("import table.csv");
    assert_says(&ran.err, &["2 species", "the column `growth`", "--transpose", "mass", "u_i (r_i + sum_j a_ij u_j)"]);
    scratch.write("m.toml", ran.out);
    // r + a u = 0 has hare = (3 r_hare + 1)/2.875.
    let members = scratch.sweep("m.toml --grid r_hare=1,2").members;
    members
        .numbers("hare_final")
        .into_iter()
        .zip([4.0, 7.0])
        .for_each(|(found, numerator)| assert_near(found, numerator / 2.875, 1e-12));
}

#[test]
fn a_table_that_cannot_be_read_says_why() {
    let scratch = Scratch::new();
    for (table, parts) in [
        ("-1,0.5\n0.25,-3\n", &["no growth rates", "--growth"][..]),
        ("a,-1,0.5,1\nb,0.25,NA,2\n", &["row 2, column 3", "`NA`"]),
        ("a,-1,0.5,1\nb,0.25,2\n", &["row 2, column 4", "empty"]),
        ("1,2,3,4,5\n1,2,3,4,5\n", &["square"]),
        ("source,target,value\na,a,1\na,a,2\n", &["row 3", "given twice"]),
        ("source,target,value\n,a,1\na,b,2\n", &["no growth rate for `b`"]),
        (",a,b,r,K\na,0,1,1,5\nb,1,0,1,5\n", &["effect on itself"]),
        ("just words\n", &["no rows of numbers"]),
    ] {
        scratch.write("table.csv", table);
        scratch.refuses("import table.csv", parts);
    }
}

#[test]
fn carrying_capacities_make_a_model_of_competition() {
    let scratch = Scratch::new();
    scratch.write("rates.csv", "species,K,r\nmouse,80,0.8\nvole,100,1\n");
    for (table, flags) in [
        ("species,vole,mouse,r,K\nvole,1,0.5,1,100\nmouse,0.7,1,0.8,80\n", ""),
        (",vole,mouse\nvole,1,0.5\nmouse,0.7,1\nr,1,0.8\nK,100,80\n", ""),
        (",vole,mouse\nvole,1,0.5\nmouse,0.7,1\n", "--growth rates.csv"),
    ] {
        scratch.write("table.csv", table);
        let ran = scratch.ok(&format!("import table.csv {flags}"));
        assert_says(&ran.err, &["r_i u_i (1 - sum_j a_ij u_j / K_i)"]);
        scratch.write("m.toml", ran.out);
        // They coexist where a u = K.
        let members = scratch.sweep("m.toml --t-end 600").members;
        assert_near(members.number("vole_final"), 60.0 / 0.65, 1e-9);
        assert_near(members.number("mouse_final"), 10.0 / 0.65, 1e-9);
    }
    scratch.write("table.csv", ",vole,mouse,r\nvole,1,0.5,1\nmouse,0.7,1,0.8\n");
    assert_says(&scratch.ok("import table.csv").err, &["without bound", "column K"]);
}

#[test]
fn decomposed_accents_stay_in_their_names() {
    let scratch = Scratch::new();
    scratch.write("table.csv", "Goe\u{308}land,-1,1\n");
    scratch.write("m.toml", scratch.ok("import table.csv").out);
    scratch.write("starts.csv", "Goe\u{308}land\n1\n");
    for start in ["--members starts.csv", "--set Goe\u{308}land=1"] {
        assert_eq!(scratch.sweep(&format!("m.toml {start}")).members.number("Goëland_final"), 1.0);
    }
}
