//! Expressions as trees, in the shape in which the user wrote them.
//!
//! `build.rs` makes new expressions from old ones, `evaluate.rs` computes with them in f64, `record.rs` puts them
//! on a tape, and `shape.rs` takes them apart.

mod build;
mod evaluate;
mod record;
mod shape;
mod special;

use crate::base::limits;
/// The reference back end names the functions through this module, since it takes nothing from `tape`.
pub use crate::tape::{Unary, bernoulli};
pub use evaluate::{NEARLY_POSITIVE, Rounded, flushed_base};
pub use shape::{Factor, Factors};
use std::{ops::Range, sync::Arc};

/// What a name stands for. States and parameters are each numbered from 0, in the order of the model file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Symbol {
    State(usize),
    Parameter(usize),
}

impl Symbol {
    /// The number of the state, if the symbol is one.
    pub fn state(self) -> Option<usize> {
        if let Self::State(j) = self { Some(j) } else { None }
    }

    /// Stands for forcing number k until the model is bound, as `TIME` does for `t`.
    pub fn forcing(k: usize) -> Self {
        Self::State(usize::MAX - 1 - k)
    }

    /// Likewise stands for entry k of an event's `values`.
    pub fn listed_value(k: usize) -> Self {
        Self::forcing(limits::FORCINGS + k)
    }

    /// The number of the parameter, if the symbol is one.
    pub fn parameter(self) -> Option<usize> {
        if let Self::Parameter(k) = self { Some(k) } else { None }
    }
}

/// Stands for `t` until the model is bound, when time becomes a state with an ordinary number.
pub const TIME: Symbol = Symbol::State(usize::MAX);

/// A node of the tree. `Expr::new` works out `has_state`, `size` and `depth` from the node's children.
#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: Kind,
    /// The bytes that this node takes up in the text that it was parsed from.
    pub span: Range<usize>,
    /// Whether the expression depends on a state or on time.
    pub has_state: bool,
    /// The number of nodes in the expression: its numbers, names and operations.
    pub size: usize,
    /// The number of nodes on the longest path from this one to a number or a name.
    pub depth: usize,
}

/// Sums and products are lists, so that a long one does not make a deep tree.
#[derive(Debug, Clone)]
pub enum Kind {
    Number(f64),
    Symbol(Symbol),
    /// 0, plus or minus each term. `-x` is a sum with one term.
    Sum(Vec<Part>),
    /// 1, times or divided by each factor.
    Product(Vec<Part>),
    Power {
        base: Box<Expr>,
        exponent: Box<Expr>,
    },
    Call(Unary, Box<Expr>),
    /// `yes` where the test is positive, and otherwise `no`. The branch that is not taken need have no value.
    Choice {
        test: Box<Expr>,
        yes: Box<Expr>,
        no: Box<Expr>,
    },
    /// A function of the user's that jumps. In equations and conditions, `switches.rs` puts a state in its place.
    Switch {
        kind: SwitchKind,
        argument: Box<Expr>,
        /// What the user wrote, for messages.
        text: Arc<str>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SwitchKind {
    /// 1 where the argument is positive, and otherwise 0.
    Above,
    /// The same, as the test between two branches that meet where the argument is 0.
    Kink,
    Floor,
}

impl SwitchKind {
    /// The function that has the switch's value.
    pub fn function(self) -> Unary {
        if self == Self::Floor { Unary::Floor } else { Unary::Step }
    }
}

/// A term of a sum, or a factor of a product.
#[derive(Debug, Clone)]
pub struct Part {
    /// Whether the term is subtracted, or the factor divides.
    pub is_inverse: bool,
    pub expr: Expr,
}

/// A term that is added, or a factor that multiplies.
pub fn direct(expr: Expr) -> Part {
    Part { is_inverse: false, expr }
}

/// A term that is subtracted, or a factor that divides.
pub fn inverse(expr: Expr) -> Part {
    Part { is_inverse: true, expr }
}

impl Expr {
    pub fn new(kind: Kind, span: Range<usize>) -> Self {
        let size = 1 + kind.children().map(|child| child.size).sum::<usize>();
        let depth = 1 + kind.children().map(|child| child.depth).max().unwrap_or(0);
        let is_state = matches!(kind, Kind::Symbol(Symbol::State(_)));
        let has_state = is_state || kind.children().any(|child| child.has_state);
        Self { kind, span, has_state, size, depth }
    }

    /// Whether the expression is a single number. `1/2` is not.
    pub fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Number(_))
    }

    /// Calls `visit` on this expression and on every expression within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Expr)) {
        visit(self);
        for child in self.kind.children() {
            child.walk(visit);
        }
    }

    /// The symbols in the expression from left to right, each as often as it stands there.
    pub fn symbols(&self) -> Vec<Symbol> {
        let mut symbols = Vec::new();
        self.walk(&mut |node| {
            if let Kind::Symbol(symbol) = node.kind {
                symbols.push(symbol);
            }
        });
        symbols
    }

    /// Whether the expression holds a symbol that is `wanted`.
    pub fn mentions(&self, wanted: impl Fn(Symbol) -> bool) -> bool {
        self.contains(|node| matches!(node.kind, Kind::Symbol(symbol) if wanted(symbol)))
    }

    pub fn mentions_state(&self, state: usize) -> bool {
        self.mentions(|symbol| symbol == Symbol::State(state))
    }

    /// Whether the expression, or any expression within it, is `wanted`.
    pub fn contains(&self, wanted: impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |node| found |= wanted(node));
        found
    }

    pub fn mentions_time(&self) -> bool {
        self.mentions(|symbol| symbol == TIME)
    }

    /// A copy in which each node is replaced by what `replace` gives for it, if anything.
    ///
    /// `replace` sees a node before its children, and does not see the children of a node that it has replaced.
    pub fn map(&self, replace: &mut impl FnMut(&Expr) -> Option<Expr>) -> Expr {
        if let Some(replacement) = replace(self) {
            return Expr { span: self.span.clone(), ..replacement };
        }
        let mut map_parts = |parts: &[Part]| {
            parts.iter().map(|part| Part { is_inverse: part.is_inverse, expr: part.expr.map(replace) }).collect()
        };
        let kind = match &self.kind {
            Kind::Number(_) | Kind::Symbol(_) => self.kind.clone(),
            Kind::Sum(terms) => Kind::Sum(map_parts(terms)),
            Kind::Product(factors) => Kind::Product(map_parts(factors)),
            Kind::Power { base, exponent } => Kind::power(base.map(replace), exponent.map(replace)),
            Kind::Call(function, argument) => Kind::Call(*function, Box::new(argument.map(replace))),
            Kind::Choice { test, yes, no } => Kind::choice(test.map(replace), yes.map(replace), no.map(replace)),
            Kind::Switch { kind, argument, text } => {
                Kind::Switch { kind: *kind, argument: Box::new(argument.map(replace)), text: text.clone() }
            }
        };
        Expr::new(kind, self.span.clone())
    }
}

impl Kind {
    pub fn power(base: Expr, exponent: Expr) -> Self {
        Self::Power { base: Box::new(base), exponent: Box::new(exponent) }
    }

    pub fn choice(test: Expr, yes: Expr, no: Expr) -> Self {
        Self::Choice { test: Box::new(test), yes: Box::new(yes), no: Box::new(no) }
    }

    fn children(&self) -> impl Iterator<Item = &Expr> {
        let parts: &[Part] = match self {
            Self::Sum(parts) | Self::Product(parts) => parts,
            _ => &[],
        };
        let arguments: [Option<&Expr>; 3] = match self {
            Self::Power { base, exponent } => [Some(base), Some(exponent), None],
            Self::Call(_, argument) | Self::Switch { argument, .. } => [Some(argument), None, None],
            Self::Choice { test, yes, no } => [Some(test), Some(yes), Some(no)],
            _ => [None; 3],
        };
        parts.iter().map(|part| &part.expr).chain(arguments.into_iter().flatten())
    }
}
