//! Filippov's rule. Where the fields on both sides point towards a surface, the member slides along it. Its field is then the
//! mean of the two, weighted so that the margin stays 0.

use super::{Role, Switch, Switches, is_up};
use crate::model::{
    derivative::{Differentiator, Motion, Partial},
    expr::{Expr, Kind, Part, Unary, direct},
    loops::states_in,
};

/// The averaged equations of a chain of switches grow tenfold with each link. A switch that would take them beyond this many more
/// nodes has no sliding motion, and a member that needs one stalls there.
const MOST_TERMS: usize = 50_000;

pub(super) struct Sliding {
    /// The state that is 1 while the member slides. The mode is 0 then.
    pub flag: usize,
    /// How fast the margin rises along the span, under the field of each side.
    pub rate_above: Expr,
    pub rate_below: Expr,
    /// The flags of the switches along which the member cannot slide at the same time, since each weight depends on the other.
    pub rivals: Vec<usize>,
    /// The state that stands still on the surface, if the margin has only one that moves.
    pub pinned: Option<usize>,
}

impl Sliding {
    /// 1 where both fields point towards the surface, and no rival slides.
    pub fn attracts(&self) -> Expr {
        let others_allow = self.rivals.iter().map(|&flag| direct(is_up(flag).complement()));
        self.rate_above.negative() * self.rate_below.positive() * Expr::product(others_allow.collect())
    }

    /// The expression, with its terms that read the `mode` averaged while the member slides.
    fn averaged(&self, expr: Expr, mode: usize) -> Expr {
        if !expr.mentions_state(mode) {
            return expr;
        }
        let (switched, mut others): (Vec<Part>, Vec<Part>) =
            expr.terms().into_iter().partition(|term| term.expr.mentions_state(mode));
        let switched = Expr::sum(switched);
        let [above, below] = [1.0, -1.0].map(|side| switched.with_state_at(mode, side));
        let gap = (self.rate_below.clone() - self.rate_above.clone()).apply(Unary::OrOne);
        let mean = below.clone() + (above - below) * (self.rate_below.clone() / gap);
        others.push(direct(is_up(self.flag).chooses(mean, switched)));
        Expr::sum(others)
    }
}

impl Switch {
    /// How fast the margin rises along a span of this `direction`.
    pub(super) fn rate(&self, equations: &[Expr], direction: f64, differentiator: &Differentiator) -> Expr {
        let rate = differentiator.along(&Motion { equations, first_state: 0 }, &self.margin);
        rate.map_or(Expr::number(0.0), |rate| Expr::number(direction) * rate)
    }

    /// The value of a pinned state that is exactly on the surface, if one step of Newton's method finds it. Otherwise the state
    /// keeps its value. A block that sticks then has no speed left to creep with.
    pub(super) fn on_surface(&self, pinned: usize, differentiator: &Differentiator) -> Expr {
        let state = Expr::state(pinned);
        let Some(slope) = differentiator.along(&Partial { state: pinned }, &self.margin) else { return state };
        let nearer = state.clone() - self.margin.clone() / slope.apply(Unary::OrOne);
        let margin_there = self.margin.map(&mut |node| node.is_same_as(&state).then(|| nearer.clone()));
        margin_there.nonzero().chooses(state, nearer)
    }

    /// See `Sliding::pinned`.
    fn pinned_state(&self, equations: &[Expr]) -> Option<usize> {
        let states = self.terms.iter().flat_map(|term| states_in(&term.expr));
        let mut moving = states.filter(|&j| !matches!(equations[j].kind, Kind::Number(0.0)));
        let first = moving.next()?;
        moving.all(|j| j == first).then_some(first)
    }
}

impl Switches<'_> {
    /// Lets the member slide along each surface whose switch makes the margin's own rate jump. `equations` are those of all
    /// states, and gain one for each new state.
    ///
    /// A switch that acts on another's margin is taken first. The other's weight can then allow for it, and both can slide at once.
    pub fn add_sliding(&mut self, equations: &mut Vec<Expr>, direction: f64, differentiator: &Differentiator) {
        let jumps = (0..self.list.len()).filter(|&position| self.list[position].role == Role::Jump);
        let modes_in_rate =
            |position: usize| states_in(&self.list[position].rate(equations, direction, differentiator));
        let mut waiting: Vec<(usize, Vec<usize>)> = jumps.map(|position| (position, modes_in_rate(position))).collect();
        waiting.retain(|(position, modes)| modes.contains(&self.list[*position].state));

        let mut room = MOST_TERMS;
        let mut order = Vec::new();
        while !waiting.is_empty() {
            let is_free = |(own, modes): &(usize, Vec<usize>)| {
                waiting.iter().all(|(other, _)| other == own || !modes.contains(&self.list[*other].state))
            };
            let (position, _) = waiting.remove(waiting.iter().position(is_free).unwrap_or(0));
            if self.slide_along(position, equations, direction, differentiator, &mut room) {
                order.push(position);
            }
        }
        for (done, &later) in order.iter().enumerate() {
            for &earlier in &order[..done] {
                self.note_rivalry(earlier, later);
            }
        }
    }

    /// Averages the equations for one switch, unless that takes more nodes than there is `room` for. Returns whether it did.
    fn slide_along(
        &mut self,
        position: usize,
        equations: &mut Vec<Expr>,
        direction: f64,
        differentiator: &Differentiator,
        room: &mut usize,
    ) -> bool {
        let switch = &self.list[position];
        let mode = switch.state;
        let rate = switch.rate(equations, direction, differentiator);
        let switched = equations.iter().filter(|equation| equation.mentions_state(mode));
        let Some(left) = room.checked_sub(switched.map(|equation| 3 * (equation.size + rate.size)).sum()) else {
            return false;
        };
        *room = left;

        let pinned = switch.pinned_state(equations);
        let [rate_above, rate_below] = [1.0, -1.0].map(|side| rate.with_state_at(mode, side));
        let sliding = Sliding { flag: self.new_state(), rate_above, rate_below, rivals: Vec::new(), pinned };
        for (state, equation) in equations.iter_mut().enumerate() {
            let written = std::mem::replace(equation, Expr::number(0.0));
            // Round-off would take a pinned state off its surface, and a density there below 0.
            *equation = match pinned {
                Some(pinned) if pinned == state => is_up(sliding.flag).chooses(Expr::number(0.0), written),
                _ => sliding.averaged(written, mode),
            };
        }
        equations.push(Expr::number(0.0));
        self.list[position].sliding = Some(sliding);
        true
    }

    /// The two are rivals if the earlier one's weight reads the later one's mode.
    fn note_rivalry(&mut self, earlier: usize, later: usize) {
        let Ok([first, second]) = self.list.get_disjoint_mut([earlier, later]) else { return };
        if let (Some(ours), Some(theirs)) = (&mut first.sliding, &mut second.sliding)
            && [&ours.rate_above, &ours.rate_below].into_iter().any(|rate| rate.mentions_state(second.state))
        {
            ours.rivals.push(theirs.flag);
            theirs.rivals.push(ours.flag);
        }
    }

    /// A formula with modes, averaged as the field is.
    pub fn averaged(&self, formula: Expr) -> Expr {
        let mut sliding: Vec<(&Sliding, usize)> =
            self.list.iter().filter_map(|switch| Some((switch.sliding.as_ref()?, switch.state))).collect();
        // The flags are numbered in the order in which the equations were averaged.
        sliding.sort_by_key(|(sliding, _)| sliding.flag);
        sliding.into_iter().fold(formula, |formula, (sliding, mode)| sliding.averaged(formula, mode))
    }
}
