//! Draws points of the unit cube. No point depends on the points before it, so that threads, shards and resumed runs
//! all get the same members. A stored seed must keep giving the same points, so no number here may change.

use rand_chacha::{
    ChaCha8Rng,
    rand_core::{Rng, SeedableRng},
};
use serde::{Deserialize, Serialize};
use sobol::{Sobol, params::JoeKuoD6};

/// How sampled members are spread over their ranges.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Sampling {
    /// Sobol's low-discrepancy sequence, digitally shifted by the seed.
    Sobol,
    /// A Latin hypercube: each range is cut in as many parts as there are members, one in each.
    Lhs,
    /// Independent and uniform.
    Random,
}

/// The random bits in a coordinate: as many as the significand of an f64 holds.
const COORDINATE_BITS: u32 = f64::MANTISSA_DIGITS;

/// The dimensions that the `sobol` crate's smallest table of direction numbers covers. That table loads fastest.
const SMALL_TABLE_DIMENSIONS: usize = 100;

/// ChaCha gives a seed 2^64 independent streams. Each point draws from the stream with its own number, and the keys
/// draw from the last stream, which `limits::MEMBERS` keeps any point from reaching.
const KEY_STREAM: u64 = u64::MAX;

/// The rounds of the Feistel network in [`permute`]. Any number of rounds gives a permutation. Six is a judgement: more
/// rounds mix better, and take longer for each coordinate.
const FEISTEL_ROUNDS: u64 = 6;

#[derive(Debug, Clone)]
pub struct Sampler {
    sampling: Sampling,
    count: u64,
    seed: u64,
    /// A random key for each dimension: the shift of Sobol's sequence, or the choice of the hypercube's permutation.
    keys: Vec<u64>,
    /// For Sobol's sequence, Joe and Kuo's direction numbers: for each dimension, one for each bit of a point's number.
    directions: Vec<Vec<u64>>,
}

impl Sampler {
    pub fn new(sampling: Sampling, count: u64, seed: u64, dimensions: usize) -> Self {
        let mut random = random_stream(seed, KEY_STREAM);
        let keys = (0..dimensions).map(|_| random.next_u64()).collect();
        let directions = match sampling {
            Sampling::Sobol => sobol_directions(dimensions),
            Sampling::Lhs | Sampling::Random => Vec::new(),
        };
        Self { sampling, count, seed, keys, directions }
    }

    /// How many points the sample has.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Fills in the coordinates of the point with this number, which must be less than the count.
    pub fn point(&self, number: u64, coordinates: &mut [f64]) {
        match self.sampling {
            Sampling::Sobol => self.sobol_point(number, coordinates),
            Sampling::Lhs => self.hypercube_point(number, coordinates),
            Sampling::Random => self.random_point(number, coordinates),
        }
    }

    /// A coordinate is the exclusive or of the dimension's shift and of the direction numbers that the bits of the
    /// number's Gray code select.
    fn sobol_point(&self, number: u64, coordinates: &mut [f64]) {
        let gray_code = number ^ (number >> 1);
        for ((coordinate, directions), &shift) in coordinates.iter_mut().zip(&self.directions).zip(&self.keys) {
            let mut bits = shift;
            for bit in 0..bit_length(gray_code) {
                if (gray_code >> bit) & 1 == 1 {
                    bits ^= directions[bit as usize];
                }
            }
            *coordinate = unit_fraction(bits);
        }
    }

    /// Each dimension is cut into `count` slices, which its own permutation deals out to the points. A coordinate is
    /// uniform within its slice.
    fn hypercube_point(&self, number: u64, coordinates: &mut [f64]) {
        self.random_point(number, coordinates);
        for (coordinate, &key) in coordinates.iter_mut().zip(&self.keys) {
            let slice = permute(number, self.count, key);
            *coordinate = (slice as f64 + *coordinate) / self.count as f64;
        }
    }

    fn random_point(&self, number: u64, coordinates: &mut [f64]) {
        let mut random = random_stream(self.seed, number);
        for coordinate in coordinates {
            *coordinate = unit_fraction(random.next_u64());
        }
    }
}

fn random_stream(seed: u64, stream: u64) -> ChaCha8Rng {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(stream);
    random
}

fn sobol_directions(dimensions: usize) -> Vec<Vec<u64>> {
    let table = if dimensions <= SMALL_TABLE_DIMENSIONS { JoeKuoD6::minimal() } else { JoeKuoD6::standard() };
    Sobol::<f64>::init_direction_vals(dimensions, COORDINATE_BITS as usize, &table)
}

/// The number in [0, 1) whose binary fraction is the leading `COORDINATE_BITS` of `bits`.
fn unit_fraction(bits: u64) -> f64 {
    (bits >> (u64::BITS - COORDINATE_BITS)) as f64 / (1u64 << COORDINATE_BITS) as f64
}

/// How many binary digits the number has.
fn bit_length(number: u64) -> u32 {
    u64::BITS - number.leading_zeros()
}

/// The image of `number` in a permutation of 0..count, which `key` chooses and which needs no table.
///
/// A Feistel network permutes all numbers of an even number of bits. Applying it again until the result is less than
/// `count` makes a permutation of the smaller range, which is known as cycle walking.
fn permute(mut number: u64, count: u64, key: u64) -> u64 {
    // Halves of a single bit would leave the network very few permutations to choose from.
    let half_bits = bit_length(count).div_ceil(2).max(2);
    let half_mask = (1 << half_bits) - 1;
    loop {
        let mut left = number >> half_bits;
        let mut right = number & half_mask;
        for round in 0..FEISTEL_ROUNDS {
            // The round's number goes in the top byte, clear of the bits of `right`, so each round hashes differently.
            left ^= hash(key ^ right ^ (round << 56)) & half_mask;
            std::mem::swap(&mut left, &mut right);
        }
        number = (left << half_bits) | right;
        if number < count {
            return number;
        }
    }
}

/// Hashes 64 bits to 32: the two multiplying steps of SplitMix64's finaliser, and then the better mixed upper half.
fn hash(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits >> 32
}
