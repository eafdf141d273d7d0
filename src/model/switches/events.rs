//! The events that keep each mode and level in step with the states.

use super::{Role, Switch, Switches, is_down, is_up};
use crate::model::{
    Options,
    derivative::{Differentiator, Motion},
    events::{Assignment, Consequence, Event, Inequality, Updates, When},
    expr::{Expr, Unary},
    loops::states_in,
};

/// A level moves once its floor's argument is this far from it. That is more than 1/2, so that it does not move back at once, and
/// less than 1, so that the floor is still right.
const LEVEL_REACH: f64 = 0.75;

/// What the events of switches are made from.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    /// The equations of all states.
    pub equations: &'a [Expr],
    /// The state that holds the time since the start.
    pub time: Option<usize>,
    pub options: &'a Options,
    pub differentiator: &'a Differentiator,
}

impl Switches<'_> {
    /// An event for each switch.
    pub fn events(&self, setting: Setting) -> Vec<Event> {
        let event = |switch: &Switch| {
            let event = match switch.role {
                Role::Level => switch.event_of_level(),
                _ => switch.event_at_known_time(setting).unwrap_or_else(|| switch.event_at_crossing(setting)),
            };
            Event { name: switch.text.to_string(), ..event }
        };
        self.list.iter().map(event).collect()
    }

    /// At the start, and after any event that moves a margin, the switch takes the side that the member is on.
    pub fn consequences(&self, options: &Options) -> impl Iterator<Item = Consequence> {
        let consequence = |switch: &Switch| {
            let mut set = switch.by_position();
            if let Some(sliding) = &switch.sliding {
                // Tangents must be carried onto the surface, and only the switch's own event does that.
                let on_surface = if options.shows_tangents() { Expr::state(sliding.flag) } else { sliding.attracts() };
                set.push((sliding.flag, switch.margin.nonzero().chooses(Expr::number(0.0), on_surface)));
            }
            Consequence { cause: Some(switch.margin.clone()), set }
        };
        self.list.iter().map(consequence)
    }
}

fn event_of(when: When, set: Updates) -> Event {
    let set = set.into_iter().map(|(state, value)| Assignment::to_state(state, value)).collect();
    Event { set, ..Event::unnamed(when) }
}

/// The event fires whenever `wrongness` is positive.
fn when_wrong(wrongness: Expr) -> When {
    When::Condition(Inequality { is_switch: true, ..Inequality::positive(wrongness) })
}

impl Switch {
    /// The mode or the level, as it follows from the margin alone.
    fn by_position(&self) -> Updates {
        let value = match self.role {
            Role::Level => (self.margin.clone() + Expr::number(0.5)).apply(Unary::Floor),
            _ => self.margin.sign(),
        };
        vec![(self.state, value)]
    }

    fn event_of_level(&self) -> Event {
        let distance = self.margin.clone() - Expr::state(self.state);
        let wrongness = distance.pow(Expr::number(2.0)) - Expr::number(LEVEL_REACH * LEVEL_REACH);
        event_of(when_wrong(wrongness), self.by_position())
    }

    /// A margin that is linear in the time alone need not be watched.
    fn event_at_known_time(&self, Setting { equations, time, options, differentiator }: Setting) -> Option<Event> {
        let time = time.filter(|&time| states_in(&self.margin).iter().all(|&state| state == time))?;
        let slope = differentiator
            .along(&Motion { equations, first_state: 0 }, &self.margin)
            .filter(|slope| !slope.has_state)?;
        let at =
            Expr::number(options.t_start) - self.margin.with_state_at(time, 0.0) / slope.clone().apply(Unary::OrOne);
        let side = Expr::number(options.direction()) * slope.sign();
        let mode = slope.nonzero().chooses(side, Expr::state(self.state));
        let moment = (self.role == Role::Jump).then(|| self.margin.clone());
        Some(Event { moment, ..event_of(When::At(vec![at]), vec![(self.state, mode)]) })
    }

    fn event_at_crossing(&self, Setting { equations, options, differentiator, .. }: Setting) -> Event {
        let margin = &self.margin;
        let number = Expr::number;
        // On the surface, either side is wrong.
        let wrong_side = is_down(self.state).chooses(number(1.0), margin.clone().chooses(number(1.0), number(-1.0)));
        let mut wrongness = margin.clone() * is_up(self.state).chooses(number(-1.0), wrong_side);

        let mut mode = margin.sign();
        if self.role == Role::Jump {
            // A step can end exactly on the surface, as when a density reaches 0. The field there then decides.
            let rate = self.rate(equations, options.direction(), differentiator).with_state_at(self.state, 0.0);
            mode = margin.nonzero().chooses(mode, rate.sign());
        }
        let mut set = Vec::new();
        if let Some(sliding) = &self.sliding {
            let [above, below] = [&sliding.rate_above, &sliding.rate_below].map(Expr::clone);
            // Sliding ends when the two fields point the same way, and the member leaves that way.
            wrongness = is_up(sliding.flag).chooses(above.clone() * below.clone(), wrongness);
            mode = is_up(sliding.flag).chooses((above + below).sign(), mode);
            mode = sliding.attracts().chooses(number(0.0), mode);
            set.push((sliding.flag, sliding.attracts()));
            if let Some(state) = sliding.pinned {
                set.push((
                    state,
                    sliding.attracts().chooses(self.on_surface(state, differentiator), Expr::state(state)),
                ));
            }
        }
        set.push((self.state, mode));

        // Another event at the same time may have taken the member off the surface, and the switch with it.
        let unless_settled =
            |(state, value): (usize, Expr)| (state, wrongness.negative().chooses(Expr::state(state), value));
        let set = set.into_iter().map(unless_settled).collect();
        let moment = (self.role == Role::Jump).then(|| wrongness.clone());
        Event { moment, ..event_of(when_wrong(wrongness), set) }
    }
}
