//! Reads the value of `--shard`.

use crate::{
    base::{
        error::{Result, refuse},
        text,
    },
    ensemble::Shard,
};

/// Reads `I/N` or `slurm`.
pub fn parse(text: &str) -> Result<Shard> {
    if text == "slurm" {
        return of_slurm_task();
    }
    if let Some((index, count)) = text.split_once('/')
        && let Ok(index) = index.parse()
        && let Ok(count) = count.parse()
    {
        return Shard::new(index, count);
    }
    refuse!("--shard {} is not understood. Give I/N, such as 0/8, or slurm", text::excerpt(text))
}

/// The present task of a job array, counted from 0 whatever the array's first index and step are.
fn of_slurm_task() -> Result<Shard> {
    let read = |name: &str| std::env::var(format!("SLURM_ARRAY_TASK_{name}")).ok()?.parse::<u64>().ok();
    let [Some(id), Some(min), Some(max), Some(count)] = ["ID", "MIN", "MAX", "COUNT"].map(read) else {
        refuse!(
            "--shard slurm needs SLURM_ARRAY_TASK_ID, _MIN, _MAX and _COUNT. Submit the job with sbatch --array=0-7, or give --shard I/N"
        );
    };
    let step = read("STEP").unwrap_or(1).max(1);
    let is_in_even_array =
        (min..=max).contains(&id) && (id - min).is_multiple_of(step) && (max - min) / step == count.wrapping_sub(1);
    if !is_in_even_array {
        refuse!(
            "--shard slurm needs an array without gaps, and this one has {count} tasks from {min} to {max}. To run some shards again, give --shard $SLURM_ARRAY_TASK_ID/N"
        );
    }
    Shard::new((id - min) / step, count)
}
