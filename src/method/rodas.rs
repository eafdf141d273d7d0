//! The Rosenbrock method Rodas5P (G. Steinebach, BIT Numerical Mathematics 63, 2023).

/// Stage s solves (I - γ h f'(u)) k_s = γ (h f(u + Σ a_sj k_j) + Σ c_sj k_j). The step ends at the last
/// stage's argument plus its k, and that k estimates the error.
#[derive(Debug, Clone)]
pub struct Rodas {
    pub gamma: f64,
    pub a: Vec<Vec<f64>>,
    pub c: Vec<Vec<f64>>,
    /// Row m weighs the stages for the coefficient of x^(m + 1), where x runs from 0 to 1 over the step.
    pub dense: Vec<Vec<f64>>,
}

// The coefficients are those of the paper.
const GAMMA: f64 = 0.211_937_563_194_290_14;

const A: [&[f64]; 6] = [
    &[],
    &[3.0],
    &[2.849_394_379_747_939, 0.458_422_422_044_639_23],
    &[-6.954_028_509_809_101, 2.489_845_061_869_568, -10.358_996_098_473_584],
    &[2.802_998_627_562_896_4, 0.507_246_473_622_820_6, -0.398_831_254_177_052_4, -0.047_211_872_304_046_41],
    &[
        -7.502_846_399_306_121,
        2.561_846_144_803_919,
        -11.627_539_656_261_098,
        -0.182_687_676_599_422_56,
        0.030_198_172_008_377_946,
    ],
];

const C: [&[f64]; 8] = [
    &[],
    &[-14.155_112_264_123_755],
    &[-17.972_960_358_859_52, -2.859_693_295_451_294],
    &[147.121_502_757_117_16, -1.412_214_027_182_13, 71.689_402_513_023_58],
    &[165.435_170_248_716_76, -0.459_282_345_649_112_6, 42.909_383_369_586_03, -5.961_986_721_573_306],
    &[
        24.854_864_614_690_072,
        -3.000_922_700_283_218_6,
        47.493_111_002_076_8,
        5.581_419_782_155_812_5,
        -0.661_069_182_524_947_1,
    ],
    &[
        30.912_732_140_285_99,
        -3.120_824_334_993_797_4,
        77.799_546_460_708_92,
        34.286_460_282_947_83,
        -19.097_331_116_725_623,
        -28.087_943_162_872_662,
    ],
    &[
        37.802_771_233_905_63,
        -3.257_196_902_907_227_6,
        112.269_188_494_963_27,
        66.934_723_124_404_7,
        -40.066_189_370_910_02,
        -54.667_802_628_779_68,
        -9.488_616_523_096_27,
    ],
];

/// With d_i for row i's sum of the stages, and Δ for the whole step's, the increment at x is x (Δ + (1 - x) (d_1 + x d_2 + x² d_3)).
const DENSE: [&[f64]; 3] = [
    &[
        25.948_786_856_663_858,
        -2.557_972_484_584_623_5,
        10.433_815_404_888_879,
        -2.367_925_102_268_520_4,
        0.524_948_541_321_073,
        1.124_108_831_045_040_4,
        0.427_287_619_443_187_4,
        -0.172_022_210_701_554_93,
    ],
    &[
        -9.915_688_506_951_71,
        -0.968_994_459_411_515_4,
        3.043_803_724_297_845_3,
        -24.495_224_566_215_796,
        20.176_138_334_709_044,
        15.980_663_614_246_51,
        -6.789_040_303_419_874,
        -6.710_236_069_923_372,
    ],
    &[
        11.419_903_575_922_262,
        2.887_964_514_613_699_4,
        72.921_379_959_960_29,
        80.125_118_346_226_43,
        -52.072_871_366_152_654,
        -59.789_936_252_667_29,
        -0.155_826_842_827_519_13,
        4.883_087_185_713_722,
    ],
];

impl Rodas {
    pub fn new() -> Self {
        // The seventh and the eighth stage each start from the result of the stage before, and so does the step's end. Their rows are
        // the sixth stage's, with a 1 for each stage since.
        let after_sixth = |stages: usize| [A[5], &vec![1.0; stages]].concat();
        let a = A.iter().map(|row| row.to_vec()).chain([after_sixth(1), after_sixth(2)]).collect();
        let whole_step = after_sixth(3);

        // Multiplied out, the increment is (Δ + d_1) x + (d_2 - d_1) x² + (d_3 - d_2) x³ - d_3 x⁴.
        let [d_1, d_2, d_3] = DENSE;
        let plus = |left: &[f64], right: &[f64]| left.iter().zip(right).map(|(left, right)| left + right).collect();
        let minus = |left: &[f64], right: &[f64]| left.iter().zip(right).map(|(left, right)| left - right).collect();
        let dense = vec![plus(&whole_step, d_1), minus(d_2, d_1), minus(d_3, d_2), d_3.iter().map(|d| -d).collect()];
        Self { gamma: GAMMA, a, c: C.iter().map(|row| row.to_vec()).collect(), dense }
    }
}
