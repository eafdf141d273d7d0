//! Records one routine, with the model's field and solve either written out or called.

use super::code::{Call, Code, Routine, Slot};
use crate::{
    backend::algebra::Algebra,
    tape::{Tape, Value},
};
use std::ops::Range;

/// The field and the solve as routines of their own.
pub struct Subroutines {
    field: Routine,
    solve: Routine,
    /// The state, then for the solve the right-hand side and the step.
    arguments: Slot,
    /// The vector, then for the solve the smallest pivot.
    results: Slot,
}

impl Subroutines {
    pub fn new(code: &mut Code, algebra: &Algebra, n: usize, inputs: Range<usize>) -> Self {
        let (arguments, results) = (code.reserve(2 * n + 1), code.reserve(n + 1));
        let mut record = |body: fn(&mut Recorder, &[Value], usize) -> Vec<Value>| {
            let mut recorder = Recorder::new(algebra, None, inputs.clone());
            let values = recorder.load(arguments, 2 * n + 1);
            let outputs = body(&mut recorder, &values, n);
            recorder.store(results, &outputs);
            recorder.finish(code)
        };
        let field = record(|recorder, values, n| recorder.field(&values[..n]));
        let solve = record(|recorder, values, n| {
            [recorder.solve(&values[..n], values[2 * n], &values[n..2 * n]), vec![recorder.smallest_pivot]].concat()
        });
        Self { field, solve, arguments, results }
    }
}

/// Inputs from here on are no slots; they stand for the results of calls.
const FIRST_RESULT: u32 = 1 << 30;

pub struct Recorder<'a> {
    pub tape: Tape,
    /// The member's varying initial values and coefficients.
    pub inputs: Vec<Value>,
    /// Over all solves so far.
    pub smallest_pivot: Value,
    algebra: &'a Algebra,
    subroutines: Option<&'a Subroutines>,
    calls: Vec<(&'a Routine, Vec<Value>, Range<u32>)>,
    stores: Vec<(Slot, Value)>,
}

impl<'a> Recorder<'a> {
    pub fn new(algebra: &'a Algebra, subroutines: Option<&'a Subroutines>, inputs: Range<usize>) -> Self {
        let mut tape = Tape::default();
        let inputs = tape.inputs(inputs);
        Self { tape, inputs, smallest_pivot: Value::ONE, algebra, subroutines, calls: Vec::new(), stores: Vec::new() }
    }

    pub fn load(&mut self, first: Slot, count: usize) -> Vec<Value> {
        self.tape.inputs(first as usize..first as usize + count)
    }

    /// Stores take place at the routine's end, in the order in which they are asked for.
    pub fn store(&mut self, first: Slot, values: &[Value]) {
        self.stores.extend((first..).zip(values.iter().copied()));
    }

    fn call(&mut self, routine: &'a Routine, arguments: Vec<Value>, results: usize) -> Vec<Value> {
        // A sign that is applied only when the program is finished would come after the call.
        let arguments = arguments.into_iter().map(|value| self.tape.settled(value)).collect();
        let first = self.calls.last().map_or(FIRST_RESULT, |call| call.2.end);
        self.calls.push((routine, arguments, first..first + results as u32));
        self.load(first, results)
    }

    pub fn field(&mut self, u: &[Value]) -> Vec<Value> {
        match self.subroutines {
            Some(subroutines) => self.call(&subroutines.field, u.to_vec(), u.len()),
            None => self.algebra.field(&mut self.tape, u, &self.inputs),
        }
    }

    /// Solves (I - h/2 f'(u)) x = rhs.
    pub fn solve(&mut self, u: &[Value], h: Value, rhs: &[Value]) -> Vec<Value> {
        let (x, pivots) = match self.subroutines {
            Some(subroutines) => {
                let mut x = self.call(&subroutines.solve, [u, rhs, &[h]].concat(), u.len() + 1);
                let pivot = x.split_off(u.len());
                (x, pivot)
            }
            None => self.algebra.solve(&mut self.tape, u, h, rhs, &self.inputs),
        };
        self.smallest_pivot =
            pivots.into_iter().fold(self.smallest_pivot, |smallest, pivot| self.tape.min(smallest, pivot));
        x
    }

    pub fn finish(mut self, code: &mut Code) -> Routine {
        let (targets, mut outputs): (Vec<Slot>, Vec<Value>) = self.stores.into_iter().unzip();
        let (first_argument, first_result) =
            self.subroutines.map_or((0, 0), |subroutines| (subroutines.arguments, subroutines.results));
        let mut calls = Vec::new();
        for (routine, arguments, results) in self.calls {
            let places = (outputs.len()..outputs.len() + arguments.len()).zip(first_argument..).collect();
            calls.push(Call { routine, arguments: places, results: (results, first_result) });
            outputs.extend(arguments);
        }
        code.routine(&self.tape.program(&outputs), &targets, &calls)
    }
}
