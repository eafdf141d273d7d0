//! Turns the switches of equations and conditions into hidden states and events, so that the field is smooth within every step.
//!
//! A switch lies on a *surface*, where its *margin* is 0. Its *mode* is a state that says which side the member is on: 1 where
//! the margin is positive, -1 where it is negative, and 0 exactly on the surface. Formulas read the mode in place of the margin.
//! An event locates each crossing, and changes the mode there.
//!
//! `floor(g)` is n, less 1 if g is under n. Its *level* n is a state too, which an event of its own keeps near g.
//!
//! `finder.rs` puts modes into formulas, `sliding.rs` adds the motion along a surface, and `events.rs` makes the events.

mod events;
mod finder;
mod sliding;

use super::{
    expr::{Expr, Part},
    scaled::Scaler,
};
pub use events::Setting;
use sliding::Sliding;
use std::sync::Arc;

/// The switches that have been found in a model's formulas. Each comes after those that its margin reads.
pub struct Switches<'a> {
    list: Vec<Switch>,
    scaler: Scaler<'a>,
    /// The number that the next new state gets.
    pub next_state: usize,
    /// The nodes that have been copied, which are bounded.
    copied: usize,
}

struct Switch {
    role: Role,
    /// The state that holds the mode, or the level.
    state: usize,
    /// The margin, or the argument of a floor. Where the `guard` fails it is 1.
    margin: Expr,
    /// The terms of that as it was written, by which the same surface is known again.
    terms: Vec<Part>,
    /// The tests that must all hold for the margin to be needed. It may have no value elsewhere.
    guard: Vec<Expr>,
    /// What the user wrote.
    text: Arc<str>,
    sliding: Option<Sliding>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// No formula jumps on the surface.
    Kink,
    Jump,
    Level,
}

impl<'a> Switches<'a> {
    pub fn new(first_state: usize, scaler: Scaler<'a>) -> Self {
        Self { list: Vec::new(), scaler, next_state: first_state, copied: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    fn new_state(&mut self) -> usize {
        self.next_state += 1;
        self.next_state - 1
    }
}

/// 1 where a state that holds a whole number is more than 0. A noisy run of the cross-check may have rounded that number.
fn is_up(state: usize) -> Expr {
    (Expr::state(state) - Expr::number(0.5)).positive()
}

fn is_down(state: usize) -> Expr {
    (Expr::state(state) + Expr::number(0.5)).negative()
}
