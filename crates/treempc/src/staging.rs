//! Cuts one traced graph into programs that hand values to each other through memory.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::expr::{Graph, Groups, Id, Matrix, Node, Sym, Tracer, Variable};
use crate::kernel::{Backend, Program};

/// What one program is to write.
#[derive(Clone, Default)]
pub(crate) struct Stores(Vec<(Variable, Id)>);

impl Stores {
    pub fn set(&mut self, group: u8, index: usize, value: Sym<'_>) {
        self.0.push((Variable::new(group, index), value.id));
    }

    pub fn set_all(&mut self, group: u8, start: usize, values: &[Sym<'_>]) {
        values.iter().enumerate().for_each(|(offset, &value)| self.set(group, start + offset, value));
    }

    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Those to these fields of this group.
    pub fn only(&self, group: u8, fields: Range<usize>) -> Self {
        let is_wanted = |variable: &Variable| variable.group == group && fields.contains(&(variable.index as usize));
        Self(self.0.iter().filter(|(variable, _)| is_wanted(variable)).copied().collect())
    }

    #[cfg(test)]
    pub fn as_slice(&self) -> &[(Variable, Id)] {
        &self.0
    }

    fn values(&self) -> Vec<Id> {
        self.0.iter().map(|&(_, value)| value).collect()
    }
}

/// Hands out the fields of a bank to values that a later program needs.
#[derive(Clone)]
pub(crate) struct Shelf {
    group: u8,
    /// Values that depend on these groups alone are cheaper to compute again than to store.
    recomputed: Groups,
    fields: FxHashMap<Id, usize>,
    pub len: usize,
    pub stores: Stores,
}

impl Shelf {
    pub fn new(group: u8, start: usize, recomputed: Groups) -> Self {
        Self { group, recomputed, fields: FxHashMap::default(), len: start, stores: Stores::default() }
    }

    /// A symbol for `value` that later programs can use.
    pub fn keep<'t>(&mut self, value: Sym<'t>) -> Sym<'t> {
        let tracer = value.tracer;
        if tracer.graph().groups(value.id).is_within(self.recomputed) {
            return value;
        }
        match value.node() {
            Node::Variable(variable) if variable.group == self.group => value,
            Node::Unary(crate::expr::Unary::Neg, inner) => -self.keep(tracer.sym(inner)),
            _ => tracer.variable(self.group, self.field_of(value)),
        }
    }

    /// A field that holds `value`, however cheap that is to compute.
    pub fn field_of(&mut self, value: Sym<'_>) -> usize {
        *self.fields.entry(value.id).or_insert_with(|| {
            self.stores.set(self.group, self.len, value);
            self.len += 1;
            self.len - 1
        })
    }

    /// Consecutive fields that hold `values`.
    pub fn put_in_a_row(&mut self, values: &[Sym<'_>]) -> Range<usize> {
        self.stores.set_all(self.group, self.len, values);
        self.reserve(values.len())
    }

    /// Fields that no program writes.
    pub fn reserve(&mut self, count: usize) -> Range<usize> {
        self.len += count;
        self.len - count..self.len
    }

    pub fn keep_all<'t>(&mut self, values: &[Sym<'t>]) -> Vec<Sym<'t>> {
        values.iter().map(|&value| self.keep(value)).collect()
    }

    pub fn keep_matrix<'t>(&mut self, matrix: &Matrix<'t>) -> Matrix<'t> {
        matrix.map(|entry| self.keep(entry))
    }

    /// The stores since the last call, for the program that computes them.
    pub fn take(&mut self) -> Stores {
        std::mem::take(&mut self.stores)
    }
}

/// Compiles programs, and lifts out of them the work that depends on invariant groups alone.
pub(crate) struct Compiler<'t> {
    tracer: &'t Tracer,
    backend: Backend,
    /// From the most to the least invariant: each level's groups, and the shelf for what it can compute.
    levels: Vec<(Groups, Shelf)>,
    hoisted: FxHashMap<Id, Variable>,
}

impl<'t> Compiler<'t> {
    /// `invariant` lists each invariant group and its first free field, the most invariant first.
    pub fn new(tracer: &'t Tracer, backend: Backend, invariant: &[(u8, usize)]) -> Self {
        let groups: Vec<u8> = invariant.iter().map(|&(group, _)| group).collect();
        let levels = invariant.iter().enumerate();
        let levels =
            levels.map(|(k, &(group, free))| (Groups::of(&groups[..=k]), Shelf::new(group, free, Groups::default())));
        Self { tracer, backend, levels: levels.collect(), hoisted: FxHashMap::default() }
    }

    pub fn backend(&self) -> Backend {
        self.backend
    }

    pub fn program(&mut self, stores: &Stores) -> Program {
        self.hoist(stores);
        self.extract(stores, true)
    }

    /// For each invariant group, the program that fills in its hoisted fields, and the length of its bank.
    pub fn finish(self) -> Vec<(Program, usize)> {
        let compile = |shelf: &Shelf| self.extract(&shelf.stores, false);
        self.levels.iter().map(|(_, shelf)| (compile(shelf), shelf.len)).collect()
    }

    fn shelve(shelf: &mut Shelf, value: Sym<'_>) -> Variable {
        shelf.stores.set(shelf.group, shelf.len, value);
        shelf.len += 1;
        Variable::new(shelf.group, shelf.len - 1)
    }

    fn hoist(&mut self, stores: &Stores) {
        let Some(&(widest, _)) = self.levels.last() else { return };
        for id in self.frontier(stores, widest) {
            let groups = self.tracer.graph().groups(id);
            if let Some((_, shelf)) = self.levels.iter_mut().find(|(level, _)| groups.is_within(*level)) {
                self.hoisted.entry(id).or_insert_with(|| Self::shelve(shelf, self.tracer.sym(id)));
            }
        }
    }

    /// The outermost operations in `stores` that depend on the groups `within` alone.
    fn frontier(&self, stores: &Stores, within: Groups) -> Vec<Id> {
        let graph = self.tracer.graph();
        let is_within = |id| graph.groups(id).is_within(within);
        let mut found = graph.reachable_until(&stores.values(), is_within);
        found.retain(|&id| is_within(id) && !matches!(graph.node(id), Node::Constant(_) | Node::Variable(_)));
        found
    }

    fn extract(&self, stores: &Stores, use_hoisted: bool) -> Program {
        let mut graph = Graph::default();
        let values = graph.import(&self.tracer.graph(), &stores.values(), |graph, id| {
            self.hoisted.get(&id).filter(|_| use_hoisted).map(|&variable| graph.variable(variable))
        });
        let stores: Vec<_> = stores.0.iter().zip(values).map(|(&(variable, _), value)| (variable, value)).collect();
        Program::compile(&graph, &stores, self.backend)
    }
}
