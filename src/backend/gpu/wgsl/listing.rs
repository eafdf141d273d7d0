//! A recorded program as lines of WGSL. Users' names never get here: only indices and numbers do.

use super::super::words;
use crate::{
    kernel::variables::Form,
    problem::Precision,
    tape::{Binary, Bitwise, Conversion, Id, Op, Program, Unary},
};

/// Mesa's time to inline a call grows with the length of the block that it is in, and in df64 each operation
/// is several calls. So an idle branch, which every driver removes, ends a block after this many. It holds
/// an empty block, without which naga would drop it.
const BLOCK_LENGTH: usize = 32;

/// A literal of the shaders' type `Real`.
pub fn literal(precision: Precision, value: f64) -> String {
    let [high, low] = words::pair(value).map(|word| if word.is_normal() { word } else { 0.0 });
    match precision {
        Precision::Df64 => format!("Real({high:e}f, {low:e}f)"),
        Precision::F32 => format!("({high:e}f)"),
        Precision::F64 | Precision::Auto => format!("({:e}lf)", if value.is_finite() { value } else { 0.0 }),
    }
}

pub struct Listing<'a> {
    program: &'a Program,
    precision: Precision,
    /// For each operation so far, its name and its form. A constant has neither, and takes any form.
    results: Vec<Option<(String, Form)>>,
    pub lines: String,
}

impl<'a> Listing<'a> {
    /// `input` gives the name and the form of each of the program's inputs.
    pub fn new(program: &'a Program, precision: Precision, input: impl Fn(usize) -> (String, Form)) -> Self {
        let mut listing = Self { program, precision, results: Vec::new(), lines: String::new() };
        for (id, &op) in program.ops.iter().enumerate() {
            let result = match op {
                Op::Const(_) => None,
                Op::Input(index) => Some(input(index as usize)),
                _ => {
                    let (expression, form) = listing.expression(op);
                    listing.lines += &format!("    let v{id} = {expression};\n");
                    if precision == Precision::Df64 && (id + 1) % BLOCK_LENGTH == 0 {
                        listing.lines += "    if true { {} } // Ends a block, for the driver's compiler.\n";
                    }
                    Some((format!("v{id}"), form))
                }
            };
            listing.results.push(result.map(|(name, form)| (name, listing.distinct(form))));
        }
        listing
    }

    pub fn output(&self, place: usize, form: Form) -> String {
        self.operand(self.program.outputs[place], form)
    }

    /// A word differs from a real only in df64, and a total only in f32.
    fn distinct(&self, form: Form) -> Form {
        match (form, self.precision) {
            (Form::Condition, _) | (Form::Word, Precision::Df64) | (Form::Total, Precision::F32) => form,
            _ => Form::Real,
        }
    }

    fn form(&self, id: Id) -> Option<Form> {
        self.results[id as usize].as_ref().map(|&(_, form)| form)
    }

    fn constant(&self, id: Id) -> Option<f64> {
        if let Op::Const(bits) = self.program.ops[id as usize] { Some(f64::from_bits(bits)) } else { None }
    }

    fn operand(&self, id: Id, wanted: Form) -> String {
        let (constant, wanted) = (self.constant(id).unwrap_or_default(), self.distinct(wanted));
        let (name, form) = self.results[id as usize].clone().unwrap_or_else(|| match wanted {
            Form::Condition => (constant.is_sign_negative().to_string(), wanted),
            Form::Word => (literal(Precision::F32, constant), wanted),
            Form::Real | Form::Total => (literal(self.precision, constant), Form::Real),
        });
        match (form, wanted) {
            (Form::Word, Form::Real) => format!("widen({name})"),
            (Form::Real, Form::Word) => format!("lead({name})"),
            (Form::Real, Form::Total) => format!("total({name})"),
            (Form::Total, Form::Real) => format!("value({name})"),
            _ => name,
        }
    }

    /// The widest form among these operands.
    fn widest(&self, operands: &[Id]) -> Form {
        operands.iter().filter_map(|&id| self.form(id)).max().unwrap_or(Form::Real)
    }

    fn product(&self, a: Id, b: Id, form: Form, pairs: bool) -> String {
        // Scaling a pair by a power of two is exact word by word.
        let is_power_of_two = |id: Id| {
            matches!(self.program.ops[id as usize], Op::Bitwise(Bitwise::InversePower, _))
                || self.constant(id).is_some_and(|value| value.to_bits() << 12 == 0 && (value as f32).is_normal())
        };
        let (a, b) = if is_power_of_two(a) { (b, a) } else { (a, b) };
        match (pairs, is_power_of_two(b)) {
            (false, _) => format!("{} * {}", self.operand(a, form), self.operand(b, form)),
            (true, true) => format!("({} * {})", self.operand(a, form), self.operand(b, Form::Word)),
            (true, false) => format!("mul({}, {})", self.operand(a, form), self.operand(b, form)),
        }
    }

    fn expression(&self, op: Op) -> (String, Form) {
        let form = self.widest(&op.operands()).min(Form::Real);
        let pairs = self.precision == Precision::Df64 && form == Form::Real;
        let (same, word) = (|id: Id| self.operand(id, form), |id: Id| self.operand(id, Form::Word));
        let (real, total) = (|id: Id| self.operand(id, Form::Real), |id: Id| self.operand(id, Form::Total));
        let call = |for_pairs: &str, for_words: &str, a: Id, b: Id| {
            (format!("{}({}, {})", if pairs { for_pairs } else { for_words }, same(a), same(b)), form)
        };
        let sum = |a: String, subtract: bool, b: String| match (pairs, subtract) {
            (true, true) => (format!("sub({a}, {b})"), form),
            (true, false) => (format!("add({a}, {b})"), form),
            (false, true) => (format!("{a} - {b}"), form),
            (false, false) => (format!("{a} + {b}"), form),
        };
        let compare = |a: Id, sign: &str, b: Id| {
            let with_zero = [a, b].into_iter().any(|id| self.constant(id) == Some(0.0));
            let text = if pairs && !with_zero {
                format!("lead(sub({}, {})) {sign} 0.0", same(a), same(b))
            } else {
                format!("({} {sign} {})", word(a), word(b))
            };
            (text, Form::Condition)
        };
        let truth = |id: Id| self.operand(id, Form::Condition);
        match op {
            Op::Unary(Unary::Neg, a) => (format!("-{}", same(a)), form),
            Op::Unary(Unary::Sqrt, a) => (format!("root({})", real(a)), Form::Real),
            Op::Unary(Unary::Ln, a) => (format!("logarithm({})", real(a)), Form::Real),
            Op::Unary(Unary::Exp, a) => (format!("exponential({})", real(a)), Form::Real),
            Op::Bitwise(Bitwise::Abs, a) => (format!("{}({})", if pairs { "magnitude" } else { "abs" }, same(a)), form),
            Op::Bitwise(Bitwise::InversePower, a) => (format!("power_of_two(-exponent({}))", word(a)), Form::Word),
            Op::Bitwise(Bitwise::RoughLog, a) => (format!("rough_log({})", word(a)), Form::Word),
            Op::Bitwise(Bitwise::RoughExp, a) => (format!("rough_exp({})", word(a)), Form::Word),
            Op::Convert(Conversion::Word, a) => (word(a), Form::Word),
            Op::Convert(Conversion::Renormalized, a) => (format!("renormalize({})", real(a)), Form::Real),
            Op::Convert(Conversion::Opaque, a) if pairs => {
                (format!("Real(opaque({0}.x), opaque({0}.y))", same(a)), form)
            }
            Op::Convert(Conversion::Opaque, a) => (format!("opaque({})", same(a)), form),
            Op::Binary(Binary::Sub, a, b) if [a, b].map(|id| self.form(id)) == [Some(Form::Total); 2] => {
                (format!("difference_of_totals({}, {})", total(a), total(b)), form)
            }
            Op::Binary(kind @ (Binary::Add | Binary::Sub), a, b) => sum(same(a), kind == Binary::Sub, same(b)),
            Op::Binary(Binary::Mul, a, b) => (self.product(a, b, form, pairs), form),
            Op::Binary(Binary::Div, a, b) if pairs => (format!("div({}, renormalize({}))", same(a), same(b)), form),
            Op::Binary(Binary::Div, a, b) => (format!("{} / {}", same(a), same(b)), form),
            Op::Binary(Binary::Min, a, b) => call("smaller", "min", a, b),
            Op::Binary(Binary::Max, a, b) => call("larger", "max", a, b),
            Op::Binary(Binary::Less, a, b) => compare(a, "<", b),
            Op::Binary(Binary::AtMost, a, b) => compare(a, "<=", b),
            Op::Binary(Binary::Equal, a, b) => compare(a, "==", b),
            Op::Binary(Binary::And, a, b) => (format!("{} & {}", truth(a), truth(b)), Form::Condition),
            Op::Binary(Binary::Or, a, b) => (format!("{} | {}", truth(a), truth(b)), Form::Condition),
            Op::Binary(Binary::AndNot, a, b) => (format!("!{} & {}", truth(a), truth(b)), Form::Condition),
            Op::MulAdd { a, b, c, subtract } => sum(same(c), subtract, self.product(a, b, form, pairs)),
            Op::Accumulate(a, b) => (format!("accumulate({}, {})", total(a), real(b)), Form::Total),
            Op::Within(a, bound) => (format!("exponent({}) < {bound}", word(a)), Form::Condition),
            Op::Select { condition, yes, no } => {
                let form = self.widest(&[yes, no]);
                (format!("select({}, {}, {})", self.operand(no, form), self.operand(yes, form), truth(condition)), form)
            }
            Op::Input(_) | Op::Const(_) | Op::Unary(..) | Op::Pow(..) => {
                unreachable!("inputs and constants get no line, and `kernel::functions` writes out the others")
            }
        }
    }
}
