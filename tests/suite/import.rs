//! `import`.

use crate::common::*;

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
    assert_says(&ran.err, &["2 species", "the column `growth`", "--transpose", "mass"]);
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
        ("just words\n", &["no rows of numbers"]),
    ] {
        scratch.write("table.csv", table);
        scratch.refuses("import table.csv", parts);
    }
}
