//! A recorded program as lines of WGSL. Users' names never get here: only indices and numbers do.

use crate::{
    backend::gpu::words::Pair,
    kernel::variables::Form,
    problem::Precision,
    tape::{Binary, Bitwise, Conversion, Id, Op, Program, Unary},
};

/// In df64, a block of the shader ends after this many operations. Each of them is several calls, and Mesa's time to inline a
/// call grows with the length of the block that the call is in.
const BLOCK_LENGTH: usize = 32;
/// An idle branch, which every driver removes. Without the empty block inside it, naga would remove it first.
const END_OF_BLOCK: &str = "    if true { {} } // Ends a block, for the driver's compiler.\n";

/// A literal of the shaders' type `Real`. WGSL has none for infinity or NaN, and a device may flush a subnormal f32, so such
/// numbers become 0.
pub fn literal(precision: Precision, value: f64) -> String {
    let normal_or_zero = |word: f32| if word.is_normal() { word } else { 0.0 };
    let pair = Pair::of(value);
    let high = normal_or_zero(pair.high);
    let low = normal_or_zero(pair.low);
    match precision {
        Precision::Df64 => format!("Real({high:e}f, {low:e}f)"),
        Precision::F32 => format!("({high:e}f)"),
        Precision::F64 | Precision::Auto => format!("({:e}lf)", if value.is_finite() { value } else { 0.0 }),
    }
}

/// A name or an expression in WGSL, with its type.
#[derive(Clone)]
pub struct Typed {
    pub text: String,
    pub form: Form,
}

impl Typed {
    pub fn new(text: String, form: Form) -> Self {
        Self { text, form }
    }

    pub fn real(text: String) -> Self {
        Self::new(text, Form::Real)
    }

    fn word(text: String) -> Self {
        Self::new(text, Form::Word)
    }

    fn condition(text: String) -> Self {
        Self::new(text, Form::Condition)
    }
}

/// The statements that compute a program's outputs.
pub struct ProgramListing<'a> {
    program: &'a Program,
    precision: Precision,
    /// The name of each operation's result so far. A constant has none: it is written where it is used, in the form needed there.
    results: Vec<Option<Typed>>,
    pub lines: String,
}

impl<'a> ProgramListing<'a> {
    /// `inputs` names each of the program's inputs.
    pub fn new(program: &'a Program, precision: Precision, inputs: &[Typed]) -> Self {
        let mut listing = Self { program, precision, results: Vec::new(), lines: String::new() };
        for (id, &op) in program.ops.iter().enumerate() {
            let mut result = match op {
                Op::Const(_) => None,
                Op::Input(input) => Some(inputs[input as usize].clone()),
                _ => Some(listing.add_line(id, op)),
            };
            if let Some(result) = &mut result {
                result.form = listing.simplest(result.form);
            }
            listing.results.push(result);
        }
        listing
    }

    /// One of the program's outputs, in the form that is wanted.
    pub fn output(&self, position: usize, wanted: Form) -> String {
        self.operand(self.program.outputs[position], wanted)
    }

    /// Adds the statement of an operation, and returns the name of its result.
    fn add_line(&mut self, id: usize, op: Op) -> Typed {
        let expression = self.expression(op);
        self.lines += &format!("    let v{id} = {};\n", expression.text);
        if self.precision == Precision::Df64 && (id + 1).is_multiple_of(BLOCK_LENGTH) {
            self.lines += END_OF_BLOCK;
        }
        Typed::new(format!("v{id}"), expression.form)
    }

    /// `Form::Real` in place of a form that has the same type. A word differs from a real only in df64, and a total only in f32.
    fn simplest(&self, form: Form) -> Form {
        match (form, self.precision) {
            (Form::Condition, _) | (Form::Word, Precision::Df64) | (Form::Total, Precision::F32) => form,
            _ => Form::Real,
        }
    }

    fn form_of(&self, id: Id) -> Option<Form> {
        self.results[id as usize].as_ref().map(|result| result.form)
    }

    fn constant(&self, id: Id) -> Option<f64> {
        if let Op::Const(bits) = self.program.ops[id as usize] { Some(f64::from_bits(bits)) } else { None }
    }

    /// The widest form among these operands.
    fn widest(&self, operands: &[Id]) -> Form {
        operands.iter().filter_map(|&id| self.form_of(id)).max().unwrap_or(Form::Real)
    }

    /// Whether arithmetic in this form is on pairs, and so needs the functions of `shaders/precision/df64.wgsl`.
    fn is_pair(&self, form: Form) -> bool {
        self.precision == Precision::Df64 && form == Form::Real
    }

    /// An earlier result or a constant, converted to the form that is wanted.
    fn operand(&self, id: Id, wanted: Form) -> String {
        let wanted = self.simplest(wanted);
        let Typed { text, form } = match &self.results[id as usize] {
            Some(result) => result.clone(),
            None => self.constant_for(self.constant(id).unwrap_or_default(), wanted),
        };
        match (form, wanted) {
            (Form::Word, Form::Real) => format!("widen({text})"),
            (Form::Real, Form::Word) => format!("lead({text})"),
            (Form::Real, Form::Total) => format!("total({text})"),
            (Form::Total, Form::Real) => format!("value({text})"),
            _ => text,
        }
    }

    /// The literal that comes nearest to the form that is wanted.
    fn constant_for(&self, value: f64, wanted: Form) -> Typed {
        match wanted {
            // On the tape, a condition holds if its sign bit is set.
            Form::Condition => Typed::condition(value.is_sign_negative().to_string()),
            Form::Word => Typed::word(literal(Precision::F32, value)),
            Form::Real | Form::Total => Typed::real(literal(self.precision, value)),
        }
    }

    fn expression(&self, op: Op) -> Typed {
        // Arithmetic is in the widest form of its operands, but in nothing wider than a real.
        let form = self.widest(&op.operands()).min(Form::Real);
        match op {
            Op::Unary(function, a) => self.unary(function, a, form),
            Op::Bitwise(function, a) => self.bitwise(function, a, form),
            Op::Convert(conversion, a) => self.conversion(conversion, a, form),
            Op::Binary(kind, a, b) => self.binary(kind, a, b, form),
            Op::MulAdd { a, b, c, subtract } => {
                let product = self.product(a, b, form);
                let c = self.operand(c, form);
                Typed::new(
                    if subtract { self.difference(&c, &product, form) } else { self.sum(&c, &product, form) },
                    form,
                )
            }
            Op::Accumulate(total, term) => {
                let total = self.operand(total, Form::Total);
                let term = self.operand(term, Form::Real);
                Typed::new(format!("accumulate({total}, {term})"), Form::Total)
            }
            Op::Within(a, bound) => Typed::condition(format!("exponent({}) < {bound}", self.operand(a, Form::Word))),
            Op::Select { condition, yes, no } => {
                let form = self.widest(&[yes, no]);
                let condition = self.operand(condition, Form::Condition);
                Typed::new(
                    format!("select({}, {}, {condition})", self.operand(no, form), self.operand(yes, form)),
                    form,
                )
            }
            Op::Input(_) | Op::Const(_) => unreachable!("inputs and constants get no line"),
            Op::Pow(..) => unreachable!("`kernel::functions` records a power in simpler operations"),
        }
    }

    fn unary(&self, function: Unary, a: Id, form: Form) -> Typed {
        let real = self.operand(a, Form::Real);
        match function {
            Unary::Neg => Typed::new(format!("-{}", self.operand(a, form)), form),
            Unary::Sqrt => Typed::real(format!("root({real})")),
            Unary::Ln => Typed::real(format!("logarithm({real})")),
            Unary::Exp => Typed::real(format!("exponential({real})")),
            _ => unreachable!("`kernel::functions` records the other functions in simpler operations"),
        }
    }

    fn bitwise(&self, function: Bitwise, a: Id, form: Form) -> Typed {
        let word = self.operand(a, Form::Word);
        match function {
            Bitwise::Abs => {
                let name = if self.is_pair(form) { "magnitude" } else { "abs" };
                Typed::new(format!("{name}({})", self.operand(a, form)), form)
            }
            Bitwise::InversePower => Typed::word(format!("power_of_two(-exponent({word}))")),
            Bitwise::RoughLog => Typed::word(format!("rough_log({word})")),
            Bitwise::RoughExp => Typed::word(format!("rough_exp({word})")),
        }
    }

    fn conversion(&self, conversion: Conversion, a: Id, form: Form) -> Typed {
        match conversion {
            Conversion::Word => Typed::word(self.operand(a, Form::Word)),
            Conversion::Renormalized => Typed::real(format!("renormalize({})", self.operand(a, Form::Real))),
            Conversion::Opaque => {
                let a = self.operand(a, form);
                let text = if self.is_pair(form) {
                    format!("Real(opaque({a}.x), opaque({a}.y))")
                } else {
                    format!("opaque({a})")
                };
                Typed::new(text, form)
            }
        }
    }

    fn binary(&self, kind: Binary, a: Id, b: Id, form: Form) -> Typed {
        let x = self.operand(a, form);
        let y = self.operand(b, form);
        let is_pair = self.is_pair(form);
        let are_totals = self.form_of(a) == Some(Form::Total) && self.form_of(b) == Some(Form::Total);
        let truth = |id: Id| self.operand(id, Form::Condition);
        let number = match kind {
            Binary::Add => self.sum(&x, &y, form),
            Binary::Sub if are_totals => {
                format!("difference_of_totals({}, {})", self.operand(a, Form::Total), self.operand(b, Form::Total))
            }
            Binary::Sub => self.difference(&x, &y, form),
            Binary::Mul => self.product(a, b, form),
            Binary::Div if is_pair => format!("div({x}, renormalize({y}))"),
            Binary::Div => format!("{x} / {y}"),
            Binary::Min if is_pair => format!("smaller({x}, {y})"),
            Binary::Min => format!("min({x}, {y})"),
            Binary::Max if is_pair => format!("larger({x}, {y})"),
            Binary::Max => format!("max({x}, {y})"),
            Binary::Less => return self.comparison(a, "<", b, form),
            Binary::AtMost => return self.comparison(a, "<=", b, form),
            Binary::Equal => return self.comparison(a, "==", b, form),
            Binary::And => return Typed::condition(format!("{} & {}", truth(a), truth(b))),
            Binary::Or => return Typed::condition(format!("{} | {}", truth(a), truth(b))),
            Binary::AndNot => return Typed::condition(format!("!{} & {}", truth(a), truth(b))),
        };
        Typed::new(number, form)
    }

    fn sum(&self, x: &str, y: &str, form: Form) -> String {
        if self.is_pair(form) { format!("add({x}, {y})") } else { format!("{x} + {y}") }
    }

    fn difference(&self, x: &str, y: &str, form: Form) -> String {
        if self.is_pair(form) { format!("sub({x}, {y})") } else { format!("{x} - {y}") }
    }

    fn product(&self, a: Id, b: Id, form: Form) -> String {
        // A power of two goes second.
        let (a, b) = if self.is_power_of_two(a) { (b, a) } else { (a, b) };
        let x = self.operand(a, form);
        if !self.is_pair(form) {
            format!("{x} * {}", self.operand(b, form))
        } else if self.is_power_of_two(b) {
            // Scaling a pair by a power of two is exact word by word.
            format!("({x} * {})", self.operand(b, Form::Word))
        } else {
            format!("mul({x}, {})", self.operand(b, form))
        }
    }

    /// Whether an operand is known to be a power of two, of either sign, that a word can hold.
    fn is_power_of_two(&self, id: Id) -> bool {
        const FRACTION_BITS: u64 = (1 << 52) - 1;
        match self.constant(id) {
            Some(value) => value.to_bits() & FRACTION_BITS == 0 && (value as f32).is_normal(),
            None => matches!(self.program.ops[id as usize], Op::Bitwise(Bitwise::InversePower, _)),
        }
    }

    /// Two pairs are compared by the sign of their difference. A comparison with 0 needs no subtraction.
    fn comparison(&self, a: Id, sign: &str, b: Id, form: Form) -> Typed {
        let is_with_zero = self.constant(a) == Some(0.0) || self.constant(b) == Some(0.0);
        Typed::condition(if self.is_pair(form) && !is_with_zero {
            format!("lead(sub({}, {})) {sign} 0.0", self.operand(a, form), self.operand(b, form))
        } else {
            format!("({} {sign} {})", self.operand(a, Form::Word), self.operand(b, Form::Word))
        })
    }
}
