//! The interior-point method's arithmetic for one node, traced with the model and compiled into passes.
//!
//! Tracing folds the model's zeros into the Riccati step and the vector updates, and leaves straight code with no
//! loops over small dimensions.

mod backward;
mod forward;
mod linearize;
mod rounding;
mod row;
mod symbols;
mod symmetric;
mod terms;
mod update;

use std::ops::Range;
use std::sync::Arc;

use self::backward::Backward;
pub(super) use self::backward::FactorFields;
use self::forward::Forward;
use self::linearize::Linearization;
pub(super) use self::rounding::round_kinks;
use self::row::{Aim, Row};
use self::symbols::Node;
use super::layout::{Layout, STAGE_COST, bank};
use super::limits::Formulation;
use super::pass::{Link, Pass, Stage, TOTALS};
use crate::dynamics::Formulas;
use crate::expr::{Groups, Tracer};
use crate::kernel::{Backend, Program};
use crate::problem::Problem;
use crate::staging::{Compiler, Shelf, Stores};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    PushInside,
    StartSlacks,
    Linearize,
    /// Factors the Newton system, and sweeps back for the affine direction.
    Factor,
    /// Sweeps forward for the affine direction, without the edges' multipliers.
    Probe,
    /// Sweeps back for the pull towards the central path.
    Centre,
    Direction,
    Advance,
    /// Sweeps back for the direction that only removes the primal residuals.
    Repair,
    RepairDirection,
    Measure,
    Nudge,
    /// Sweeps forward for the sensitivities to the root's changes.
    Predict,
    Assess,
}

/// The terms that a variant of the programs has for leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leaves {
    None,
    /// The problem's terminal cost, or else that of a hand-made design.
    Own,
    /// The automatic terminal cost.
    Cut,
}

/// The passes of one formulation, in the order of [`Task`].
pub(super) struct Passes(Vec<Pass>);

pub(super) struct Programs {
    pub exact: Passes,
    pub elastic: Option<Passes>,
    /// These fill in the hoisted fields of their banks.
    pub constants: Program,
    pub parameters: Pass,
    pub widths: Widths,
    pub has_kinks: bool,
}

/// The lengths of the banks that tracing decides.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Widths {
    pub constants: usize,
    pub parameters: usize,
    pub linear: usize,
    pub factor: usize,
    pub linked: usize,
    pub local: usize,
}

struct Builder<'t> {
    node: Node<'t>,
    compiler: Compiler<'t>,
    /// The edge is the largest program, and the same in every variant.
    edge: (Linearization<'t>, Arc<Program>, Shelf),
    widths: Widths,
}

impl Programs {
    pub fn new(problem: &Problem, layout: &Layout, formulas: &Formulas, backend: Backend) -> Self {
        let tracer = &Tracer::with_invariant(&[bank::CONSTANTS, bank::PARAMETERS]);
        let mut builder = Builder::new(Node { tracer, problem, layout }, formulas, backend);
        let exact = builder.passes(Formulation::Exact);
        let elastic = layout.has_elastic_form().then(|| builder.passes(Formulation::Elastic));
        let [(constants, constant_len), (parameters, parameter_len)] =
            builder.compiler.finish().try_into().unwrap_or_else(|_| unreachable!("two invariant banks"));
        let widths = Widths { constants: constant_len, parameters: parameter_len, ..builder.widths };
        let inner = Stage::of(parameters);
        let parameters = Pass { target: bank::PARAMETERS, link: Link::None, inner, leaves: None, cut_leaves: None };
        Self { exact, elastic, constants, parameters, widths, has_kinks: builder.node.has_kinks() }
    }

    pub fn pass(&self, formulation: Formulation, task: Task) -> &Pass {
        let elastic = self.elastic.as_ref().filter(|_| formulation == Formulation::Elastic);
        &elastic.unwrap_or(&self.exact).0[task as usize]
    }

    pub fn scratch_len(&self) -> usize {
        let passes = self.elastic.iter().chain([&self.exact]).flat_map(|passes| &passes.0).chain([&self.parameters]);
        let stages = passes.flat_map(|pass| pass.leaves.iter().chain(&pass.cut_leaves).chain([&pass.inner]));
        stages.map(Stage::scratch_len).fold(self.constants.scratch_len(), usize::max)
    }
}

impl<'t> Builder<'t> {
    fn new(node: Node<'t>, formulas: &Formulas, backend: Backend) -> Self {
        let layout = node.layout;
        let invariant =
            [(bank::CONSTANTS, layout.constants.penalties.end), (bank::PARAMETERS, layout.parameters.node_signals.end)];
        let mut compiler = Compiler::new(node.tracer, backend, &invariant);
        let stable = Groups::of(&[bank::CONSTANTS, bank::PARAMETERS, bank::CONTROLS, bank::PLACE]);
        let (mut shelf, mut local) =
            (Shelf::new(bank::LINEAR, STAGE_COST + 1, stable), Shelf::new(bank::LOCAL, TOTALS, stable));
        let linear = Linearization::of_edge(node, formulas, &mut shelf, &mut local);
        let mut stores = shelf.take();
        stores.extend(local.take());
        let edge = (linear, Arc::new(compiler.program(&stores)), shelf);
        let linked = FactorFields::new(layout).curvature.end.max(layout.root_changes.len());
        let widths = Widths { linked, local: local.len, ..Widths::default() };
        Self { node, compiler, edge, widths }
    }

    fn passes(&mut self, formulation: Formulation) -> Passes {
        let problem = self.node.problem;
        let mut passes = self.variant(formulation, Leaves::None);
        let has_final_limits = problem.states.iter().any(|state| state.final_limits.is_some());
        let is_hand_made = problem.terminal.is_some() && !problem.has_automatic_design();
        if is_hand_made || problem.imposes_region() || problem.model.terminal_cost.is_some() || has_final_limits {
            let stages = self.variant(formulation, Leaves::Own).into_iter().map(|pass| pass.inner);
            passes.iter_mut().zip(stages).for_each(|(pass, stage)| pass.leaves = Some(stage));
        }
        if problem.has_automatic_design() {
            let stages = self.variant(formulation, Leaves::Cut).into_iter().map(|pass| pass.inner);
            passes.iter_mut().zip(stages).for_each(|(pass, stage)| pass.cut_leaves = Some(stage));
        }
        Passes(passes)
    }

    fn variant(&mut self, formulation: Formulation, leaves: Leaves) -> Vec<Pass> {
        let node = self.node;
        let rows = Row::all(node, formulation, leaves != Leaves::None);
        let (edge, edge_program, mut shelf) = self.edge.clone();
        let (linear, own_terms) = edge.with_node(node, &rows, leaves, &mut shelf);
        let backward = Backward { node, linear: &linear, fields: FactorFields::new(node.layout) };
        let (factors, affine, factor, factor_len) = backward.factor();
        let (forward, latest) = (Forward { node, linear: &linear, factors: &factors }, backward.fields.latest(node));
        self.widths.linear = self.widths.linear.max(shelf.len);
        self.widths.factor = self.widths.factor.max(factor_len);

        let of_parent = Link::Parent(bank::POINT, node.parent());
        let mut linearize = self.plain(bank::LINEAR, of_parent.clone(), &own_terms);
        linearize.inner.programs.insert(0, edge_program);
        vec![
            self.plain(bank::POINT, Link::None, &update::push_inside(node, &rows)),
            self.plain(bank::POINT, of_parent, &update::start_slacks(node, &rows)),
            linearize,
            self.backward(0..backward.fields.curvature.end, &factor),
            self.forward(node.parent(), &forward.direction(Aim::AFFINE, &affine, false)),
            self.backward(backward.fields.slope.clone(), &backward.resolve(&factors, Aim::CENTRALITY, Some(&affine))),
            self.forward(node.parent(), &forward.direction(Aim::ALL, &latest, true)),
            self.plain(bank::POINT, Link::None, &update::advance(node, &rows)),
            self.backward(backward.fields.slope.clone(), &backward.resolve(&factors, Aim::FEASIBILITY, None)),
            self.forward(node.parent(), &forward.direction(Aim::FEASIBILITY, &latest, false)),
            self.plain(bank::STEP, Link::None, &forward::measure(node, &rows)),
            self.plain(bank::POINT, Link::None, &update::nudge(node, &rows)),
            self.forward(0..node.layout.root_changes.len(), &forward.predictions()),
            self.plain(bank::STEP, Link::None, &forward::assess(node, &rows)),
        ]
    }

    fn plain(&mut self, target: u8, link: Link, stores: &Stores) -> Pass {
        Pass { target, link, inner: Stage::of(self.compiler.program(stores)), leaves: None, cut_leaves: None }
    }

    fn backward(&mut self, fields: Range<usize>, stores: &Stores) -> Pass {
        let mut pass = self.plain(bank::FACTOR, Link::Children(fields.clone()), stores);
        pass.inner.relay = Some(self.compiler.program(&stores.only(bank::FACTOR, fields)));
        pass
    }

    fn forward(&mut self, fields: Range<usize>, stores: &Stores) -> Pass {
        let mut pass = self.plain(bank::STEP, Link::Parent(bank::STEP, fields.clone()), stores);
        pass.inner.relay = Some(self.compiler.program(&stores.only(bank::STEP, fields)));
        pass
    }
}
