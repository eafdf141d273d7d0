//! What the CSV files of a sweep hold, as arrays.

/// One column of a table. An empty cell is NaN, or the empty word.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// The indices of members.
    Indices(Vec<u64>),
    /// A number for each row.
    Numbers(Vec<f64>),
    /// One number for all rows, and how many rows there are.
    Constant(f64, usize),
    /// A list of words, and for each row the position of its word in that list.
    Words(Vec<String>, Vec<u32>),
}

/// Columns by name, in the order of their file.
pub type Columns = Vec<(String, Column)>;

/// What trajectories.csv holds.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Trajectories {
    /// The saved times.
    pub times: Vec<f64>,
    /// The states, and then the drifts, the sensitivities and the outputs.
    pub names: Vec<String>,
    /// For each member, for each time, a number for each name. The numbers are NaN after a member has failed or stopped.
    pub values: Vec<f64>,
}

/// The rows of a sweep.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Arrays {
    /// What members.csv holds. It is empty if the members were left out.
    pub members: Columns,
    /// What trajectories.csv holds. It is `None` unless times to save were given.
    pub trajectories: Option<Trajectories>,
    /// What events.csv holds. It is empty unless an event is recorded.
    pub events: Columns,
}
