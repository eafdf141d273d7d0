//! Points of the unit cube, each computed from the seed and its own index alone.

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

#[derive(Debug, Clone)]
pub struct Sampler {
    sampling: Sampling,
    count: u64,
    seed: u64,
    /// For each dimension, Sobol's shift or the key of the hypercube's permutation.
    keys: Vec<u64>,
    /// Joe and Kuo's direction numbers.
    directions: Vec<Vec<u64>>,
}

fn unit(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

impl Sampler {
    pub fn new(sampling: Sampling, count: u64, seed: u64, dimensions: usize) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(u64::MAX);
        let directions = match sampling {
            Sampling::Sobol => Sobol::<f64>::init_direction_vals(
                dimensions,
                53,
                &if dimensions <= 100 { JoeKuoD6::minimal() } else { JoeKuoD6::standard() },
            ),
            Sampling::Lhs | Sampling::Random => Vec::new(),
        };
        Self { sampling, count, seed, keys: (0..dimensions).map(|_| random.next_u64()).collect(), directions }
    }

    pub fn point(&self, index: u64, point: &mut [f64]) {
        if self.sampling == Sampling::Sobol {
            let gray = index ^ (index >> 1);
            for ((x, directions), &shift) in point.iter_mut().zip(&self.directions).zip(&self.keys) {
                *x = unit(
                    (0..u64::BITS - gray.leading_zeros())
                        .filter(|bit| gray >> bit & 1 == 1)
                        .fold(shift, |bits, bit| bits ^ directions[bit as usize]),
                );
            }
            return;
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(index);
        for (x, &key) in point.iter_mut().zip(&self.keys) {
            *x = unit(random.next_u64());
            if self.sampling == Sampling::Lhs {
                *x = (permute(index, self.count, key) as f64 + *x) / self.count as f64;
            }
        }
    }
}

/// A permutation of 0..count that needs no table: a Feistel network on the next power of four,
/// applied until the result is in range.
fn permute(mut index: u64, count: u64, key: u64) -> u64 {
    let half = (u64::BITS - count.leading_zeros()).div_ceil(2).max(2);
    let mask = (1 << half) - 1;
    // The finaliser of SplitMix64.
    let mix = |z: u64| {
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32
    };
    loop {
        let (left, right) = (0..6u64).fold((index >> half, index & mask), |(left, right), round| {
            (right, left ^ (mix(key ^ right ^ (round << 56)) & mask))
        });
        index = left << half | right;
        if index < count {
            return index;
        }
    }
}
