//! `--sample`.

use crate::common::*;

fn sample(scratch: &Scratch, flags: &str) -> [Vec<f64>; 2] {
    let members =
        scratch.sweep(&format!("lorenz --t-end 0 --range x=0:1 --range rho=1:100:log {CPU} --sample {flags}")).members;
    [members.numbers("x_init"), members.numbers("rho").iter().map(|rho| rho.log10() / 2.0).collect()]
}

fn cells(points: impl Iterator<Item = usize>) -> usize {
    points.collect::<std::collections::BTreeSet<_>>().len()
}

#[test]
fn samples_depend_on_the_seed_and_the_index_alone() {
    let scratch = Scratch::new();
    for sampling in ["sobol", "lhs", "random"] {
        let drawn = sample(&scratch, &format!("{sampling} --count 5000 --seed 4 --threads 2"));
        let bytes = scratch.read("out/members.csv");
        sample(&scratch, &format!("{sampling} --count 5000 --seed 4 --threads 1 --batch 77"));
        assert!(bytes == scratch.read("out/members.csv"));
        assert_ne!(drawn, sample(&scratch, &format!("{sampling} --count 5000 --seed 5")));
        // Four standard errors, of the mean and of the covariance.
        assert_near(drawn[0].iter().sum::<f64>() / 5000.0, 0.5, 0.017);
        assert_near(
            drawn[0].iter().zip(&drawn[1]).map(|(x, y)| (x - 0.5) * (y - 0.5)).sum::<f64>() / 5000.0,
            0.0,
            0.005,
        );
    }
}

#[test]
fn a_latin_hypercube_has_a_member_in_every_slice() {
    for count in [1, 7, 1000] {
        for column in sample(&Scratch::new(), &format!("lhs --count {count}")) {
            assert_eq!(cells(column.iter().map(|x| (x * count as f64) as usize)), count);
        }
    }
}

#[test]
fn sobol_points_have_one_in_every_dyadic_box() {
    let [x, y] = sample(&Scratch::new(), "sobol --count 1024 --seed 9");
    for bits in 0..=10 {
        let (across, down) = (1 << bits, 1 << (10 - bits));
        assert_eq!(
            cells(x.iter().zip(&y).map(|(x, y)| (x * across as f64) as usize * down + (y * down as f64) as usize)),
            1024
        );
    }
}
