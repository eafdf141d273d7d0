//! A controller for each `Stepping`. A controller limits the step, asks the method for it, and accepts it or not.

pub mod acceptance;
pub mod clock;
mod controlled;
pub mod controller;
pub mod cut;
mod equal;
pub mod limits;
mod pace;
pub mod stiffness;
