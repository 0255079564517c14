//! Formulas as the user wrote them, before their names mean anything.

mod function;
mod parser;
mod token;

pub(super) use function::Function;
pub(super) use parser::parse;
pub(super) use token::is_name;

/// A flat list, so that nothing that walks or drops it recurses. Operands come first; the last term is the result.
#[derive(Clone, Debug)]
pub(super) struct Formula {
    pub terms: Vec<Term>,
}

#[derive(Clone, Debug)]
pub(super) struct Term {
    pub kind: TermKind,
    /// The byte at which it stands in the formula's text, if there is one.
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub(super) enum TermKind {
    Number(f64),
    Name(String),
    /// A function, and the indices of as many earlier terms as it takes.
    Apply(Function, Vec<usize>),
}

#[derive(Debug)]
pub(super) struct SyntaxError {
    pub offset: usize,
    pub message: String,
}

impl SyntaxError {
    fn at<T>(offset: usize, message: impl Into<String>) -> Result<T, Self> {
        Err(Self { offset, message: message.into() })
    }
}
