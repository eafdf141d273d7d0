//! Tests that a table is read alike in the many forms in which people save it, and refused where it is unclear.

use super::{Dialect, Table, matrix::NamedMatrix, sheet::Sheet};
use crate::{Model, Result, base::notes::Notes, problem::every_column};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

fn sheet(bytes: &[u8], encoding: Option<&str>) -> Result<Sheet> {
    let dialect = Dialect { encoding: encoding.map(str::to_owned), ..Dialect::default() };
    Sheet::new("t.csv".as_ref(), bytes.to_vec(), &dialect, &Notes::default())
}

/// Reads a table of members for a model with the states `x` and `y`.
fn read(bytes: &[u8], encoding: Option<&str>) -> Result<Table> {
    let model = Model::open("predator-prey")?;
    Table::from_sheet(&sheet(bytes, encoding)?, &model, &every_column(&model), &Notes::default())
}

fn read_matrix(bytes: &[u8]) -> Result<NamedMatrix> {
    NamedMatrix::read(&sheet(bytes, None)?, &[], &Notes::default())
}

/// All labels of a table, row after row.
fn labels(bytes: &[u8], encoding: Option<&str>) -> Vec<String> {
    let table = read(bytes, encoding).unwrap();
    (0..table.rows()).flat_map(|row| table.labels(row)).map(str::to_owned).collect()
}

/// The message with which a table is refused.
fn refusal(bytes: &[u8]) -> String {
    match read(bytes, None) {
        Ok(_) => panic!("{} was read", String::from_utf8_lossy(bytes)),
        Err(error) => error.to_string(),
    }
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_form_gives_the_clean_files_values() {
    let clean = "x,y\n0.5,1250\n0.001,2\n";
    let texts = [
        clean,
        "\u{feff}x,y\r\n0.5,1250\r\n0.001,2",
        "x,y\r0.5,1250\r0.001,2\r\u{1a}",
        "x;y\n0,5;1250\n0,001;2\n",
        "sep=;\nx;y;;\n0,5;1.250,00;;\n;;;\n1,0E-3;2;;\n",
        "x\ty\n0,5\t1\u{a0}250\n0,001\t2\n",
        "x,y\n\"0,5\",1250\n\"0,001\",2\n",
        "x,y\n.5,\"1,250.0\"\n1e-3,+2.\n",
        "  X     Y\n  5.0D-1   1.25d+3\n  1.0D-3   2\n",
        " \"x\" , \"y\" \n 0.5 , \"1250\"\n\n\n0.001,\u{a0}2 \n",
        "# made by hand, \"x and y\n# x,y\nx,y\n0.5,1250\n# 7,7\n0.001,2\n",
        "Starts for x and y\nx,1\n,\nx,y\n0.5,1250\n0.001,2\n",
        "# x y\n5.000000000000000000e-01 1.250000000000000000e+03\n1.000000000000000021e-03 2.000000000000000000e+00\n",
        ",x,y\n0,0.5,1250\n1,0.001,2\n",
        "Unnamed: 0,x,y\n7,0.5,1250\n3,0.001,2\n",
        "\"\",\"x\",\"y\"\n\"1\",0.5,1250\n\"2\",0.001,2\n",
        "\"x\" \"y\"\n\"1\" 0.5 1250\n\"2\" 0.001 2\n",
        "x_init|y_init\n0.5|1250\n0.001|2\n",
    ];
    let encoded = [
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
    ];
    for bytes in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&bytes);
        let table = read(&bytes, None).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(table.values, [0.5, 1250.0, 0.001, 2.0], "{shown}");
        assert!(table.label_names.is_empty(), "{shown}");
    }
    assert_eq!(read(b"x\n0,5\n2\n", None).unwrap().values, [0.5, 2.0]);
}

#[test]
fn labels_keep_their_letters_and_their_rows() {
    assert_eq!(labels(b"site,x\nZ\xfcrich,1\n", None), ["Zürich"]);
    assert_eq!(labels(b"site,x\n\xce\xec\xf1\xea,1\n", Some("windows-1251")), ["Омск"]);
    assert_eq!(
        labels(b"site,x\n#1,1\n# a comment\n\"two\n\nlines, \"\"quoted\"\"\",2\n5\" nail,3\n", None),
        ["#1", "two\n\nlines, \"quoted\"", "5\" nail"]
    );
    assert!(refusal(b"site,x\nZ\xc3\xbcrich,1\nGen\xc3\xa8ve,2\n\xe9,3\n").contains("line 4"));
    assert_eq!(labels(b",x\nnorth,1\n", None), ["north"]);
}

#[test]
fn labels_that_all_look_like_comments_are_read_below_any_header() {
    for file in [
        "\"site\",\"x\"\n#1,0.5\n#2,2\n",
        ",x\n#1,0.5\n#2,2\n",
        "\"\",\"x\"\n#1,0.5\n#2,2\n",
        "  site  x\n#1 0.5\n#2 2\n",
    ] {
        assert_eq!(labels(file.as_bytes(), None), ["#1", "#2"], "{file}");
        assert_eq!(read(file.as_bytes(), None).unwrap().values, [0.5, 2.0]);
    }
}

#[test]
fn the_labels_of_an_earlier_members_csv_lose_their_guards_and_keep_their_digest() {
    let results = b"member,site,x_init,status,t_final\n0,'+N,0.5,ok,1\n1,a;'=b,2,ok,1\n";
    let own = b"site,x\n'+N,0.5\na;'=b,2\n";
    assert_eq!(labels(results, None), ["+N", "a;=b"]);
    assert_eq!(labels(own, None), ["'+N", "a;'=b"]);
    assert_eq!(read(results, None).unwrap().digest(), read(own, None).unwrap().digest());
}

#[test]
fn what_is_ambiguous_or_missing_is_refused_with_its_location() {
    for (text, parts) in [
        ("x\ty\n1,250\t2\n", &["row 2, column 1", "ambiguous"][..]),
        ("x\n\"1,250\"\n900\n", &["row 2, column 1", "1250 or 1.25", "--decimal"]),
        ("x\n1,250\n", &["row 2, column 1", "ambiguous"]),
        ("x;y\n0,5;1.250\n", &["row 2, column 2", "ambiguous"]),
        ("x,y\n0.5,\"1,250\"\n", &["row 2, column 2", "ambiguous"]),
        ("x,y\n0,5,1,5\n", &["row 2, column 3", "under no name"]),
        ("x,y\n1,2\n\n3,\n", &["row 4, column 2 (`y`)", "empty"]),
        ("x,y\n1\n", &["row 2, column 2", "empty"]),
        ("x,y\n1,2\n#N/A,3\n", &["row 3, column 1", "#N/A"]),
        ("x,y\n1,NaN\n", &["`NaN` is not a finite number"]),
        ("x,y\n1,5%\n", &["`5%`"]),
        ("x,y\nmg/l,mg/l\n1,2\n", &["row 2, column 1", "mg/l"]),
        ("x,y\n1,\"2\n3,4\n", &["row 2", "never closed"]),
        ("x,X\n1,2\n", &["column 2", "also given by column 1"]),
        ("1,2\nx,y\n3,4\n", &["row 1", "above the header"]),
        ("alfa,bta\n1,2\n", &["no column", "`alpha`"]),
        ("x,y\n", &["no rows"]),
        ("", &["empty"]),
        ("PK\u{3}\u{4}", &["workbook"]),
    ] {
        let message = refusal(text.as_bytes());
        assert!(parts.iter().all(|part| message.contains(part)), "{text}: {message}");
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_bytes_give_whole_rows_or_an_error_that_names_the_file(
        text in "(x,y\n|x|[-,;\t\n\r\" #.019eD]|\\PC){0,40}",
        bytes in prop::collection::vec(any::<u8>(), 0..40),
    ) {
        for bytes in [text.into_bytes(), bytes] {
            match read(&bytes, None) {
                Ok(table) => {
                    prop_assert_eq!(table.values.len(), table.rows() * table.symbols.len());
                    prop_assert!(table.values.iter().all(|value| value.is_finite()));
                }
                Err(error) => prop_assert!(error.to_string().contains("t.csv")),
            }
            if let Ok(matrix) = read_matrix(&bytes) {
                prop_assert!(matrix.rows.iter().all(|row| row.len() == matrix.width()));
            }
        }
    }
}
