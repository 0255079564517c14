//! Node constructors that fold constants, drop identities and move signs outwards.

use super::{Binary, Graph, Id, Node, Unary};

impl Graph {
    pub fn unary(&mut self, operation: Unary, a: Id) -> Id {
        if let Some(value) = self.as_constant(a) {
            return self.constant(operation.apply(value));
        }
        match (operation, self.negated(a)) {
            (Unary::Neg, Some(inner)) => inner,
            (Unary::Abs | Unary::Cos | Unary::Cosh, Some(inner)) => self.unary(operation, inner),
            _ => self.intern(Node::Unary(operation, a)),
        }
    }

    pub fn binary(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        if let (Some(a), Some(b)) = (self.as_constant(a), self.as_constant(b)) {
            return self.constant(operation.apply(a, b));
        }
        match operation {
            Binary::Add => self.sum(a, b),
            Binary::Sub => self.difference(a, b),
            Binary::Mul => self.product(a, b),
            Binary::Div => self.quotient(a, b),
            Binary::Pow => self.power(a, b),
            Binary::Min | Binary::Max if a == b => a,
            _ => self.intern(Node::Binary(operation, a, b)),
        }
    }

    pub fn select(&mut self, condition: Id, a: Id, b: Id) -> Id {
        match self.as_constant(condition) {
            Some(0.0) => b,
            Some(_) => a,
            None if a == b => a,
            None => self.intern(Node::Select(condition, a, b)),
        }
    }

    fn negated(&self, id: Id) -> Option<Id> {
        match self.node(id) {
            Node::Unary(Unary::Neg, inner) => Some(inner),
            _ => None,
        }
    }

    fn is(&self, id: Id, value: f64) -> bool {
        self.as_constant(id) == Some(value)
    }

    fn is_invariant(&self, id: Id) -> bool {
        self.groups(id).is_within(self.invariant)
    }

    fn negation_of(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        let result = self.binary(operation, a, b);
        self.unary(Unary::Neg, result)
    }

    fn sum(&mut self, a: Id, b: Id) -> Id {
        match (self.negated(a), self.negated(b)) {
            _ if self.is(a, 0.0) => b,
            _ if self.is(b, 0.0) => a,
            (_, Some(b)) => self.difference(a, b),
            (Some(a), _) => self.difference(b, a),
            _ => self.intern(Node::Binary(Binary::Add, a.min(b), a.max(b))),
        }
    }

    fn difference(&mut self, a: Id, b: Id) -> Id {
        match (self.negated(a), self.negated(b)) {
            _ if self.is(b, 0.0) => a,
            _ if self.is(a, 0.0) => self.unary(Unary::Neg, b),
            _ if a == b => self.constant(0.0),
            (_, Some(b)) => self.sum(a, b),
            (Some(a), _) => self.negation_of(Binary::Add, a, b),
            _ => self.intern(Node::Binary(Binary::Sub, a, b)),
        }
    }

    fn product(&mut self, a: Id, b: Id) -> Id {
        for (factor, other) in [(a, b), (b, a)] {
            match self.as_constant(factor) {
                Some(0.0) => return factor,
                Some(1.0) => return other,
                Some(-1.0) => return self.unary(Unary::Neg, other),
                _ => {}
            }
            if let Some(inner) = self.negated(factor) {
                return self.negation_of(Binary::Mul, inner, other);
            }
        }
        for (factor, other) in [(a, b), (b, a)] {
            if let (true, Some((coefficient, rest))) = (self.is_invariant(factor), self.split_coefficient(other)) {
                let coefficient = self.binary(Binary::Mul, factor, coefficient);
                return self.binary(Binary::Mul, coefficient, rest);
            }
        }
        self.intern(Node::Binary(Binary::Mul, a.min(b), a.max(b)))
    }

    /// The two parts of a product of something invariant and something that is not.
    fn split_coefficient(&self, id: Id) -> Option<(Id, Id)> {
        let Node::Binary(Binary::Mul, a, b) = self.node(id) else { return None };
        [(a, b), (b, a)].into_iter().find(|&(first, second)| self.is_invariant(first) && !self.is_invariant(second))
    }

    fn quotient(&mut self, a: Id, b: Id) -> Id {
        match (self.negated(a), self.negated(b)) {
            _ if self.is(b, 1.0) || self.is(a, 0.0) => a,
            (Some(a), _) => self.negation_of(Binary::Div, a, b),
            (_, Some(b)) => self.negation_of(Binary::Div, a, b),
            _ if self.invariant != Default::default() && self.is_invariant(b) && !self.is_invariant(a) => {
                let one = self.constant(1.0);
                let reciprocal = self.binary(Binary::Div, one, b);
                self.binary(Binary::Mul, a, reciprocal)
            }
            _ => self.intern(Node::Binary(Binary::Div, a, b)),
        }
    }

    fn power(&mut self, base: Id, exponent: Id) -> Id {
        match self.as_constant(exponent) {
            Some(0.0) => self.constant(1.0),
            Some(1.0) => base,
            _ => self.intern(Node::Binary(Binary::Pow, base, exponent)),
        }
    }
}
