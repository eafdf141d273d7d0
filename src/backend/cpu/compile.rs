//! A problem and a step length as the routines that a frame of members goes through.

use super::{
    cells::{drift, range, returns},
    code::{Code, Routine, Slot},
    engine::{Engine, InstructionSet},
    recorder::{Recorder, Subroutines},
};
use crate::{
    backend::{
        algebra::{Algebra, SMALLEST_PIVOT},
        cost::step_cost,
    },
    base::limits,
    problem::{Feature, Problem},
    tape::Value,
};

/// A step of more operations calls the field and the solve, so that its code stays within a
/// second-level cache.
const INLINE_LIMIT: usize = 40_000;

/// Where the frame holds what. The record's cells come first.
#[derive(Clone, Copy)]
pub struct Slots {
    pub inputs: Slot,
    /// The state before the latest step.
    pub previous: Slot,
    /// Not negative after a step that can be trusted.
    pub health: Slot,
    /// The section's normal.
    normal: Slot,
    /// How far beyond the section the previous state is, and in the next slot the present one.
    pub sides: Slot,
    /// The share of the latest step at which it crossed the section.
    pub fraction: Slot,
    /// The crossing's squared distance from the start, and in the next slot the start's squared size.
    pub distances: Slot,
    /// The end of the slots that keep their meaning between routines.
    pub end: Slot,
}

pub struct Compiled {
    pub engine: Engine,
    pub slots: Slots,
    /// Fills in the record of a member that starts.
    pub begin: Routine,
    /// Sets up the section of a member that starts or goes on.
    pub enter: Routine,
    pub step: Routine,
    pub observe: Routine,
    /// One Newton step towards a crossing.
    pub locate: Routine,
    pub measure: Routine,
}

impl Compiled {
    pub fn new(problem: &Problem, dt: f64, kind: InstructionSet) -> Option<Self> {
        let (system, n) = (&problem.system, problem.system.dimension());
        let mut code = Code::default();
        code.reserve(problem.layout.width);
        let [inputs, previous, health, normal, sides, fraction, distances, end] =
            [system.width(), n, 1, n, 2, 1, 2, 0].map(|count| code.reserve(count));
        let slots = Slots { inputs, previous, health, normal, sides, fraction, distances, end };
        let inputs = inputs as usize..previous as usize;
        let algebra = Algebra::new(system);
        let subroutines = (step_cost(&algebra, problem) > INLINE_LIMIT)
            .then(|| Subroutines::new(&mut code, &algebra, n, inputs.clone()));
        let writer = Writer { problem, slots, dt };
        let bodies: [fn(&Writer, &mut Recorder); 6] = [
            |w, r| w.begin(r),
            |w, r| w.enter(r),
            |w, r| w.step(r),
            |w, r| w.observe(r),
            |w, r| w.locate(r),
            |w, r| w.measure(r),
        ];
        let [begin, enter, step, observe, locate, measure] = bodies.map(|body| {
            let mut recorder = Recorder::new(&algebra, subroutines.as_ref(), inputs.clone());
            body(&writer, &mut recorder);
            recorder.finish(&mut code)
        });
        // A small model has too little independent work in one vector to keep the processor busy.
        let vectors = if n <= 6 { 2 } else { 1 };
        Some(Self { engine: Engine::new(kind, code, vectors)?, slots, begin, enter, step, observe, locate, measure })
    }
}

struct Writer<'a> {
    problem: &'a Problem,
    slots: Slots,
    dt: f64,
}

impl Writer<'_> {
    fn state(&self, r: &mut Recorder, first: Slot) -> Vec<Value> {
        r.load(first, self.problem.system.dimension())
    }

    fn start(&self, r: &mut Recorder) -> Vec<Value> {
        self.problem.system.initial.iter().map(|quantity| quantity.record(&mut r.tape, &r.inputs)).collect()
    }

    /// How far `u` is beyond the section, and its squared distance from the start.
    fn position(&self, r: &mut Recorder, normal: &[Value], u: &[Value]) -> (Value, Value) {
        let start = self.start(r);
        let offset = r.tape.axpy(-Value::ONE, &start, u);
        (r.tape.dot(normal, &offset), r.tape.dot(&offset, &offset))
    }

    fn begin(&self, r: &mut Recorder) {
        let (system, layout, start) = (&self.problem.system, self.problem.layout, self.start(r));
        let mut cells = [start.clone(), vec![Value::ZERO; layout.width - start.len()]].concat();
        for index in 0..system.invariants() {
            // A state that all members share is read from its slot, so that the logarithm at the
            // start is the same function as later and a member at rest has no drift at all.
            let u = self.state(r, 0);
            cells[layout.first(Feature::Drift, index) + drift::INITIAL] =
                system.record_invariant(index, &mut r.tape, &u, &r.inputs);
        }
        for (j, &x) in start.iter().enumerate().filter(|_| self.problem.observe.range) {
            (
                cells[layout.first(Feature::Range, j) + range::MIN],
                cells[layout.first(Feature::Range, j) + range::MAX],
            ) = (x, x);
        }
        r.store(0, &cells);
    }

    fn enter(&self, r: &mut Recorder) {
        if self.problem.observe.period {
            let (start, u, dt) = (self.start(r), self.state(r, 0), r.tape.constant(self.dt));
            let slope = r.field(&start);
            let normal = r.tape.scaled(dt, &slope);
            let (side, size) = (self.position(r, &normal, &u).0, r.tape.dot(&start, &start));
            r.store(self.slots.normal, &normal);
            r.store(self.slots.sides + 1, &[side]);
            r.store(self.slots.distances + 1, &[size]);
        }
    }

    fn step(&self, r: &mut Recorder) {
        let (u, dt) = (self.state(r, 0), r.tape.constant(self.dt));
        let next = r.step(&self.problem.scheme, &u, dt);
        let [floor, ceiling] =
            [SMALLEST_PIVOT, limits::MAGNITUDE * limits::MAGNITUDE / 2.0].map(|bound| r.tape.constant(bound));
        let mut health = r.tape.add(r.smallest_pivot, -floor);
        if self.problem.system.model.positive {
            health = next.iter().fold(health, |health, &x| r.tape.min(health, x));
        }
        // The size comes last: it is NaN if any state is, and `min` passes on its second operand.
        let size = r.tape.dot(&next, &next);
        let room = r.tape.add(ceiling, -size);
        health = r.tape.min(health, room);
        r.store(self.slots.previous, &u);
        r.store(0, &next);
        r.store(self.slots.health, &[health]);
    }

    fn observe(&self, r: &mut Recorder) {
        let (layout, u) = (self.problem.layout, self.state(r, 0));
        for (j, &x) in u.iter().enumerate().filter(|_| self.problem.observe.range) {
            let mut cells = r.load(layout.first(Feature::Range, j) as Slot, range::CELLS);
            cells[range::MIN] = r.tape.min(cells[range::MIN], x);
            cells[range::MAX] = r.tape.max(cells[range::MAX], x);
            cells[range::SUM] = r.tape.add(cells[range::SUM], x);
            r.store(layout.first(Feature::Range, j) as Slot, &cells);
        }
        if self.problem.observe.period {
            let normal = self.state(r, self.slots.normal);
            let (side, distance) = self.position(r, &normal, &u);
            let slot = layout.first(Feature::Period, 0) + returns::FARTHEST;
            let [before, farthest] = [self.slots.sides as usize + 1, slot].map(|slot| r.tape.input(slot));
            let farthest = r.tape.max(farthest, distance);
            r.store(self.slots.sides, &[before, side]);
            r.store(slot as Slot, &[farthest]);
        }
    }

    fn locate(&self, r: &mut Recorder) {
        if self.problem.observe.period {
            let (u, normal) = (self.state(r, self.slots.previous), self.state(r, self.slots.normal));
            let (dt, fraction) = (r.tape.constant(self.dt), r.tape.input(self.slots.fraction as usize));
            let h = r.tape.mul(fraction, dt);
            let trial = r.step(&self.problem.scheme, &u, h);
            let (side, distance) = self.position(r, &normal, &trial);
            let slope = r.field(&trial);
            let rate = r.tape.dot(&normal, &slope);
            let rate = r.tape.mul(dt, rate);
            let change = r.tape.div(side, rate);
            let fraction = r.tape.add(fraction, -change);
            let fraction = r.tape.max(fraction, Value::ZERO);
            let fraction = r.tape.min(fraction, Value::ONE);
            r.store(self.slots.fraction, &[fraction]);
            r.store(self.slots.distances, &[distance]);
        }
    }

    fn measure(&self, r: &mut Recorder) {
        let (system, layout, u) = (&self.problem.system, self.problem.layout, self.state(r, 0));
        let values: Vec<Value> =
            (0..system.invariants()).map(|index| system.record_invariant(index, &mut r.tape, &u, &r.inputs)).collect();
        for (index, value) in values.into_iter().enumerate() {
            let mut cells = r.load(layout.first(Feature::Drift, index) as Slot, drift::CELLS);
            let change = r.tape.add(value, -cells[drift::INITIAL]);
            let size = r.tape.max(change, -change);
            cells[drift::LAST] = change;
            cells[drift::MAX] = r.tape.max(cells[drift::MAX], size);
            cells[drift::SQUARES] = r.tape.mul_add(change, change, cells[drift::SQUARES]);
            r.store(layout.first(Feature::Drift, index) as Slot, &cells);
        }
    }
}
