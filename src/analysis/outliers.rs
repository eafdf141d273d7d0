//! Telling a few outliers from the bulk, so that they do not flatten a histogram or a map.

/// On a logarithmic scale, an outlier is at least this many decades beyond the quartiles.
pub const DECADES: f64 = 4.0;
/// With fewer values than this there is no bulk.
const LEAST_VALUES: u64 = 8;

/// The least and the most of the bulk of some positions, which are in rising order and each have a count.
///
/// An outlier lies beyond a quartile by over three times the distance between the quartiles, and by over
/// `margin` of that distance. If over a twentieth of the values do so on one side, none of them is an outlier.
pub fn bulk(runs: &[(f64, u64)], margin: impl Fn(f64) -> f64) -> Option<(f64, f64)> {
    let total: u64 = runs.iter().map(|&(_, count)| count).sum();
    let at_rank = |rank: u64| {
        let ends = runs.iter().scan(0, |seen, &(position, count)| {
            *seen += count;
            Some((position, *seen))
        });
        ends.skip_while(|&(_, end)| end <= rank).map(|(position, _)| position).next()
    };
    let (first, last) = (runs.first()?.0, runs.last()?.0);
    let (lower, upper) = (at_rank(total / 4)?, at_rank(total - 1 - total / 4)?);
    let reach = (3.0 * (upper - lower)).max(margin(upper - lower));
    let are_few = |outside: &[(f64, u64)]| {
        total >= LEAST_VALUES && outside.iter().map(|&(_, count)| count).sum::<u64>() <= (total / 20).max(1)
    };
    let start = runs.partition_point(|&(position, _)| position < lower - reach);
    let end = runs.partition_point(|&(position, _)| position <= upper + reach);
    Some((
        if are_few(&runs[..start]) { runs[start].0 } else { first },
        if are_few(&runs[end..]) { runs[end - 1].0 } else { last },
    ))
}
