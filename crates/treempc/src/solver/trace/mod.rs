//! The interior-point method's arithmetic for one node, traced with the model and compiled into passes.
//!
//! Tracing folds the model's zeros into the Riccati step and the vector updates, and leaves straight code with no
//! loops over small dimensions. For a large plant it leaves the Riccati step to [`super::panels`].

mod backward;
mod condensed;
mod forward;
mod halves;
mod linearize;
mod model;
mod rounding;
mod row;
mod symbols;
mod symmetric;
mod terms;
mod update;

use std::ops::Range;
use std::sync::Arc;

use self::backward::Backward;
pub(super) use self::backward::{FactorFields, SMALLEST_PIVOT};
use self::condensed::Condensed;
use self::forward::Forward;
pub(super) use self::halves::{gradient_fields, slope_fields};
use self::linearize::Linearization;
pub(super) use self::linearize::ROUNDING;
use self::model::Model;
pub(super) use self::rounding::round_kinks;
use self::row::{Aim, Row};
use self::symbols::Node;
use super::layout::{Layout, STAGE_COST, bank};
use super::limits::Formulation;
use super::method::Method;
use super::panels::Shape;
use super::pass::{Link, Pass, Stage, TOTALS};
use crate::dynamics::{Formulas, Stages};
use crate::expr::{Groups, Tracer};
use crate::kernel::{Backend, Program};
use crate::problem::Problem;
use crate::scaling::Scaling;
use crate::sparse::{Eliminator, System};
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
    /// If the Riccati step is left to the panels.
    pub shape: Option<Shape>,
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

/// How the Riccati step gets through an edge.
enum Passage<'t> {
    Traced(Condensed<'t>),
    Panels(Box<Shape>),
}

/// The passes that differ by method.
struct Sweeps {
    factor: Pass,
    probe: Pass,
    centre: Pass,
    direction: Pass,
    repair: Pass,
    repair_direction: Pass,
    predict: Pass,
}

impl Programs {
    pub fn new(
        problem: &Problem,
        layout: &Layout,
        scaling: &Scaling,
        formulas: &Formulas,
        method: Method,
        backend: Backend,
    ) -> Self {
        let tracer = &Tracer::with_invariant(&[bank::CONSTANTS, bank::PARAMETERS]);
        let (mut builder, passage) = Builder::new(Node { tracer, problem, layout }, scaling, formulas, method, backend);
        let exact = builder.passes(Formulation::Exact, &passage);
        let elastic = layout.has_elastic_form().then(|| builder.passes(Formulation::Elastic, &passage));
        let shape = if let Passage::Panels(shape) = passage { Some(*shape) } else { None };
        let [(constants, constant_len), (parameters, parameter_len)] =
            builder.compiler.finish().try_into().unwrap_or_else(|_| unreachable!("two invariant banks"));
        let widths = Widths { constants: constant_len, parameters: parameter_len, ..builder.widths };
        let inner = Stage::of(parameters);
        let parameters = Pass { target: bank::PARAMETERS, link: Link::None, inner, leaves: None, cut_leaves: None };
        Self { exact, elastic, constants, parameters, widths, has_kinks: builder.node.has_kinks(), shape }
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
    fn new(
        node: Node<'t>,
        scaling: &Scaling,
        formulas: &Formulas,
        method: Method,
        backend: Backend,
    ) -> (Self, Passage<'t>) {
        let layout = node.layout;
        let invariant =
            [(bank::CONSTANTS, layout.constants.penalties.end), (bank::PARAMETERS, layout.parameters.node_signals.end)];
        let mut compiler = Compiler::new(node.tracer, backend, &invariant);
        let stable = Groups::of(&[bank::CONSTANTS, bank::PARAMETERS, bank::CONTROLS, bank::PLACE]);
        let (mut shelf, mut local) =
            (Shelf::new(bank::LINEAR, STAGE_COST + 1, stable), Shelf::new(bank::LOCAL, TOTALS, stable));
        let stages = if let Method::Panels(stages) = method { stages } else { Stages::MultipliedOut };
        let (variables, parameters) = (node.variables(bank::POINT), node.parameters(&layout.parameters.edge_signals));
        let edge = layout.edge.trace(
            formulas,
            &parameters,
            &variables[..node.unknowns().end],
            Some(&node.multipliers()),
            stages,
        );
        let (passage, drift) = if method == Method::Traced {
            let (condensed, drift) = Condensed::new(node, &edge, &mut shelf);
            (Passage::Traced(condensed), drift)
        } else {
            shelf.reserve(gradient_fields(layout).len());
            let system = System::new(layout.edge.for_sparse_factors(&edge, node.parent().end, scaling), &mut shelf);
            let drift = if system.is_direct() { edge.residual.clone() } else { Vec::new() };
            let shape =
                Shape::new(Eliminator::new(system, &mut shelf, backend), node.problem, layout, scaling, backend);
            (Passage::Panels(Box::new(shape)), drift)
        };
        let linear = Linearization::of_edge(node, &edge, &drift, &mut shelf, &mut local);
        let mut stores = shelf.take();
        stores.extend(local.take());
        let edge = (linear, Arc::new(compiler.program(&stores)), shelf);
        let widths = Widths { local: local.len, ..Widths::default() };
        (Self { node, compiler, edge, widths }, passage)
    }

    fn passes(&mut self, formulation: Formulation, passage: &Passage<'t>) -> Passes {
        let problem = self.node.problem;
        let mut passes = self.variant(formulation, Leaves::None, passage);
        let has_final_limits = problem.states.iter().any(|state| state.final_limits.is_some());
        let is_hand_made = problem.terminal.is_some() && !problem.has_automatic_design();
        if is_hand_made || problem.imposes_region() || problem.model.terminal_cost.is_some() || has_final_limits {
            let stages = self.variant(formulation, Leaves::Own, passage).into_iter().map(|pass| pass.inner);
            passes.iter_mut().zip(stages).for_each(|(pass, stage)| pass.leaves = Some(stage));
        }
        if problem.has_automatic_design() {
            let stages = self.variant(formulation, Leaves::Cut, passage).into_iter().map(|pass| pass.inner);
            passes.iter_mut().zip(stages).for_each(|(pass, stage)| pass.cut_leaves = Some(stage));
        }
        Passes(passes)
    }

    fn variant(&mut self, formulation: Formulation, leaves: Leaves, passage: &Passage<'t>) -> Vec<Pass> {
        let node = self.node;
        let rows = Row::all(node, formulation, leaves != Leaves::None);
        let (edge, edge_program, mut shelf) = self.edge.clone();
        let (linear, own_terms) = edge.with_node(node, &rows, leaves, &mut shelf);
        let model = Model { node, linear: &linear };
        self.widths.linear = self.widths.linear.max(shelf.len);
        let sweeps = match passage {
            Passage::Traced(edge) => self.whole_sweeps(model, edge),
            Passage::Panels(shape) => self.half_sweeps(model, shape),
        };
        let of_parent = Link::Parent(bank::POINT, node.parent());
        let mut linearize = self.plain(bank::LINEAR, of_parent.clone(), &own_terms);
        linearize.inner.programs.insert(0, edge_program);
        if let Passage::Panels(_) = passage {
            linearize.inner.programs.push(Arc::new(self.compiler.program(&model.store_gradient())));
        }
        vec![
            self.plain(bank::POINT, Link::None, &update::push_inside(node, &rows)),
            self.plain(bank::POINT, of_parent, &update::start_slacks(node, &rows)),
            linearize,
            sweeps.factor,
            sweeps.probe,
            sweeps.centre,
            sweeps.direction,
            self.plain(bank::POINT, Link::None, &update::advance(node, &rows)),
            sweeps.repair,
            sweeps.repair_direction,
            self.plain(bank::STEP, Link::None, &forward::measure(node, &rows)),
            self.plain(bank::POINT, Link::None, &update::nudge(node, &rows)),
            sweeps.predict,
            self.plain(bank::STEP, Link::None, &forward::assess(node, &rows)),
        ]
    }

    fn whole_sweeps(&mut self, model: Model<'_, 't>, edge: &Condensed<'t>) -> Sweeps {
        let node = self.node;
        let backward = Backward { model, edge, fields: FactorFields::new(node.layout) };
        let (factors, affine, factor, factor_len) = backward.factor();
        let (forward, fields) = (Forward { model, edge, factors: &factors }, &backward.fields);
        let latest = fields.latest(node);
        self.widths.factor = self.widths.factor.max(factor_len);
        Sweeps {
            factor: self.backward(0..fields.curvature.end, &factor),
            probe: self.forward(node.parent(), &forward.direction(Aim::AFFINE, &affine, false)),
            centre: self.backward(fields.slope.clone(), &backward.resolve(&factors, Aim::CENTRALITY, Some(&affine))),
            direction: self.forward(node.parent(), &forward.direction(Aim::ALL, &latest, true)),
            repair: self.backward(fields.slope.clone(), &backward.resolve(&factors, Aim::FEASIBILITY, None)),
            repair_direction: self.forward(node.parent(), &forward.direction(Aim::FEASIBILITY, &latest, false)),
            predict: self.forward(0..node.layout.root_changes.len(), &forward.predictions()),
        }
    }

    fn half_sweeps(&mut self, model: Model<'_, 't>, shape: &Shape) -> Sweeps {
        let (stores, hessian, factor_len) = model.store_model(shape);
        self.widths.factor = self.widths.factor.max(factor_len);
        let mut factor =
            self.plain(bank::FACTOR, Link::Children(bank::LINEAR, gradient_fields(self.node.layout)), &stores);
        factor.inner.hessian = Some(hessian);
        let parent = Link::Parent(bank::STEP, self.node.parent());
        Sweeps {
            factor,
            probe: self.plain(bank::STEP, parent.clone(), &model.complete_direction(Aim::AFFINE, false)),
            centre: self.plain(bank::FACTOR, Link::None, &model.store_pulls(Aim::CENTRALITY)),
            direction: self.plain(bank::STEP, parent.clone(), &model.complete_direction(Aim::ALL, true)),
            repair: self.plain(bank::FACTOR, Link::None, &model.store_pulls(Aim::FEASIBILITY)),
            repair_direction: self.plain(bank::STEP, parent, &model.complete_direction(Aim::FEASIBILITY, false)),
            predict: self.plain(bank::STEP, Link::None, &model.check_predictions()),
        }
    }

    fn plain(&mut self, target: u8, link: Link, stores: &Stores) -> Pass {
        if let Link::Parent(_, fields) | Link::Children(_, fields) = &link {
            self.widths.linked = self.widths.linked.max(fields.len());
        }
        Pass { target, link, inner: Stage::of(self.compiler.program(stores)), leaves: None, cut_leaves: None }
    }

    fn backward(&mut self, fields: Range<usize>, stores: &Stores) -> Pass {
        let mut pass = self.plain(bank::FACTOR, Link::Children(bank::FACTOR, fields.clone()), stores);
        pass.inner.relay = Some(self.compiler.program(&stores.only(bank::FACTOR, fields)));
        pass
    }

    fn forward(&mut self, fields: Range<usize>, stores: &Stores) -> Pass {
        let mut pass = self.plain(bank::STEP, Link::Parent(bank::STEP, fields.clone()), stores);
        pass.inner.relay = Some(self.compiler.program(&stores.only(bank::STEP, fields)));
        pass
    }
}
