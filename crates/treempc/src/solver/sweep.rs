//! Runs a pass over the blocks of the tree, in waves of blocks that do not depend on each other.
//!
//! Waves are cut into chunks of a fixed size, whose totals are added in order. So the result is the same for any
//! number of threads. A tree that is too small to share is one wave, whose blocks are taken in the order of the pass.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::layout::bank;
use super::pass::{Link, Pass, Reduced, Stage, Totals};
use super::table::Table;
use crate::kernel::{LANES, Lanes, Rows, each_lane, gather, gather_add, gather_run};
use crate::tree::Tree;

pub(super) const NODE_BANKS: [u8; 6] =
    [bank::PARAMETERS, bank::PLACE, bank::POINT, bank::LINEAR, bank::FACTOR, bank::STEP];
const CHUNK_BLOCKS: usize = 16;
/// A smaller wave is over before another thread could join it.
const FEWEST_SHARED_CHUNKS: usize = 3;
const FEWEST_SHARED_NODES: usize = 2048;

/// One thread's memory.
#[derive(Clone)]
pub(super) struct Scratch {
    pub linked: Vec<Lanes>,
    pub local: Vec<Lanes>,
    pub registers: Vec<Lanes>,
}

/// How a block's nodes are related to others.
#[derive(Clone, Copy)]
struct Kinship {
    /// The longest line of descent inside it.
    generations: u8,
    /// Below the last branching, four nodes have four consecutive parents and children. These are the first.
    first_parent: Option<u32>,
    first_child: Option<u32>,
}

/// What sweeps need besides the tables.
pub(super) struct Sweeper {
    kinships: Vec<Kinship>,
    zeros: Vec<Lanes>,
    /// The caller's, and then one for each thread of the pool.
    scratches: Vec<Mutex<Scratch>>,
    chunk_totals: Vec<Totals>,
}

/// One pass over the tree of one horizon.
pub(super) struct Sweep<'a> {
    pub pass: &'a Pass,
    /// Its stage for the blocks that hold leaves, if they need one.
    pub leaves: Option<&'a Stage>,
    pub tree: &'a Tree,
    pub horizon: usize,
    /// It stops after so many.
    pub nodes: usize,
    pub constants: &'a [Lanes],
    pub controls: &'a [Lanes],
    /// In the order of [`NODE_BANKS`]. The target's entry is empty.
    pub tables: [&'a Table; NODE_BANKS.len()],
}

/// Consecutive blocks of a table, from the block `first` on.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    data: &'a [Lanes],
    first: usize,
    width: usize,
}

/// The blocks that neighbours are read from: those that are being visited, and others.
#[derive(Clone, Copy)]
struct Neighbours<'a> {
    near: Blocks<'a>,
    far: Blocks<'a>,
}

impl<'a> Neighbours<'a> {
    /// From the start of the block that holds `node`.
    #[inline(always)]
    fn fields_of(self, node: usize) -> &'a [Lanes] {
        let start = |blocks: Blocks<'_>| (node / LANES).wrapping_sub(blocks.first).wrapping_mul(blocks.width);
        match self.near.data.get(start(self.near)..) {
            Some(fields @ [_, ..]) => fields,
            _ => &self.far.data[start(self.far)..],
        }
    }
}

struct Visitor<'a> {
    sweep: &'a Sweep<'a>,
    kinships: &'a [Kinship],
    zeros: &'a [Lanes],
    nodes: usize,
    first_leaf_block: usize,
    /// Of the target.
    width: usize,
    /// Whether neighbours are read from the target.
    is_ordered: bool,
}

impl Kinship {
    fn new(tree: &Tree, block: usize) -> Self {
        let nodes = block * LANES..tree.len().min((block + 1) * LANES);
        let within = |&child: &usize| Some(tree.parent(child)).filter(|&up| up != child && up / LANES == block);
        let line = |node: usize| std::iter::successors(Some(node), within).count() as u8;
        let run = |kin: &dyn Fn(usize) -> Range<usize>| {
            let first = kin(nodes.start).start;
            (nodes.len() == LANES && nodes.clone().zip(first..).all(|(node, own)| kin(node) == (own..own + 1)))
                .then_some(first as u32)
        };
        Self {
            generations: nodes.clone().map(line).max().unwrap_or(1),
            first_parent: run(&|node| tree.parent(node)..tree.parent(node) + 1),
            first_child: run(&|node| tree.children(node)),
        }
    }
}

impl Sweeper {
    pub fn new(tree: &Tree, scratch: Scratch) -> Self {
        let blocks = tree.len().div_ceil(LANES);
        Self {
            kinships: (0..blocks).map(|block| Kinship::new(tree, block)).collect(),
            zeros: vec![Lanes::default(); scratch.linked.len()],
            scratches: vec![Mutex::new(scratch)],
            chunk_totals: vec![Totals::default(); blocks.div_ceil(CHUNK_BLOCKS)],
        }
    }

    /// Whether a tree of this many nodes has waves that are worth sharing.
    pub fn gains_from_threads(nodes: usize) -> bool {
        nodes >= FEWEST_SHARED_NODES
    }

    pub fn set_threads(&mut self, threads: usize) {
        let scratch = self.scratches[0].get_mut().unwrap_or_else(PoisonError::into_inner).clone();
        self.scratches.resize_with(1 + threads, || Mutex::new(scratch.clone()));
    }

    /// With `shared`, the caller must be running in a pool of as many threads as were set.
    pub fn run(&mut self, sweep: &Sweep<'_>, target: &mut Table, shared: bool) -> Reduced {
        let Self { kinships, zeros, scratches, chunk_totals } = self;
        let visitor = Visitor::new(sweep, kinships, zeros, target.width);
        let lock = |index: usize| scratches[index].lock().unwrap_or_else(PoisonError::into_inner);
        let (width, mut own_scratch, mut totals) = (target.width, lock(0), Totals::default());
        let mut remaining = 0..visitor.nodes.div_ceil(LANES);
        while !remaining.is_empty() {
            let wave = visitor.next_wave(&mut remaining);
            let (before, rest) = target.data.split_at_mut(wave.start * width);
            let (blocks, after) = rest.split_at_mut(wave.len() * width);
            let neighbours = visitor.neighbours(before, after, wave.end, width);
            let visit_all =
                |first, blocks: &mut _, scratch: &mut _| visitor.visit_all(first, blocks, neighbours, scratch);
            let chunks = wave.len().div_ceil(CHUNK_BLOCKS);
            if chunks < FEWEST_SHARED_CHUNKS || visitor.is_one_wave() {
                visit_all(wave.start, blocks, &mut own_scratch);
                continue;
            }
            totals.merge(&Totals::take(&mut own_scratch.local));
            let visit_chunk = |index: usize, chunk: &mut [Lanes], scratch: &mut Scratch| {
                visit_all(wave.start + index * CHUNK_BLOCKS, chunk, scratch);
                Totals::take(&mut scratch.local)
            };
            let parts = &mut chunk_totals[..chunks];
            if shared {
                let work = blocks.par_chunks_mut(CHUNK_BLOCKS * width).zip(&mut *parts).enumerate();
                work.for_each(|(index, (chunk, part))| {
                    *part = visit_chunk(index, chunk, &mut lock(1 + rayon::current_thread_index().unwrap_or(0)));
                });
            } else {
                for (index, (chunk, part)) in blocks.chunks_mut(CHUNK_BLOCKS * width).zip(&mut *parts).enumerate() {
                    *part = visit_chunk(index, chunk, &mut own_scratch);
                }
            }
            parts.iter().for_each(|part| totals.merge(part));
        }
        totals.merge(&Totals::take(&mut own_scratch.local));
        totals.reduce()
    }
}

impl<'a> Visitor<'a> {
    fn new(sweep: &'a Sweep<'a>, kinships: &'a [Kinship], zeros: &'a [Lanes], width: usize) -> Self {
        let leaves = sweep.tree.at_depth(sweep.horizon);
        let is_ordered = match sweep.pass.link {
            Link::None => false,
            Link::Parent(source, _) | Link::Children(source, _) => source == sweep.pass.target,
        };
        Self { sweep, kinships, zeros, nodes: sweep.nodes, first_leaf_block: leaves.start / LANES, width, is_ordered }
    }

    fn is_one_wave(&self) -> bool {
        !Sweeper::gains_from_threads(self.nodes)
    }

    fn goes_up(&self) -> bool {
        self.is_ordered && matches!(self.sweep.pass.link, Link::Children(..))
    }

    /// Takes off `remaining` the blocks whose neighbours are all done, or else the one block that is next.
    fn next_wave(&self, remaining: &mut Range<usize>) -> Range<usize> {
        let (tree, Range { start, end }) = (self.sweep.tree, remaining.clone());
        if self.goes_up() && !self.is_one_wave() {
            let last_waiting = tree.parent(self.nodes.min(end * LANES) - 1);
            remaining.end = (last_waiting / LANES + 1).min(end - 1);
            return remaining.end..end;
        }
        let first_waiting =
            if self.is_ordered && !self.is_one_wave() { tree.children(start * LANES).start / LANES } else { end };
        remaining.start = first_waiting.clamp(start + 1, end);
        start..remaining.start
    }

    fn neighbours<'b>(&'b self, before: &'b [Lanes], after: &'b [Lanes], wave_end: usize, width: usize) -> Blocks<'b> {
        match self.sweep.pass.link {
            Link::Parent(source, _) | Link::Children(source, _) if !self.is_ordered => {
                let table =
                    self.sweep.tables[NODE_BANKS.iter().position(|&bank| bank == source).expect("a per-node bank")];
                Blocks { data: &table.data, first: 0, width: table.width }
            }
            Link::Children(..) => Blocks { data: after, first: wave_end, width },
            _ => Blocks { data: before, first: 0, width },
        }
    }

    /// `blocks` are the target's from `first` on, and `far` those of their neighbours that are not among them.
    fn visit_all(&self, first: usize, blocks: &mut [Lanes], far: Blocks<'_>, scratch: &mut Scratch) {
        let Sweep { pass, leaves, constants, controls, tables, .. } = self.sweep;
        let (count, goes_up) = (blocks.len() / self.width, self.goes_up());
        let mut rows = Rows::new(count);
        rows.read(bank::CONSTANTS, constants, None).read(bank::CONTROLS, controls, None);
        for (bank, table) in NODE_BANKS.into_iter().zip(tables).filter(|&(bank, _)| bank != pass.target) {
            rows.read(bank, &table.data[first * table.width..], Some(table.width));
        }
        rows.write(pass.target, blocks, Some(self.width));
        rows.write(bank::LINKED, &mut scratch.linked, None).write(bank::LOCAL, &mut scratch.local, None);
        for row in (0..count).map(|k| if goes_up { count - 1 - k } else { k }) {
            let block = first + row;
            let stage = leaves.filter(|_| block >= self.first_leaf_block).unwrap_or(&pass.inner);
            let relays = stage.relay.as_ref().map_or(0, |_| self.kinships[block].generations - 1);
            rows.go_to(row);
            for relays_left in (0..=relays).rev() {
                let (own, linked) = rows.tables(pass.target, bank::LINKED);
                let near = Blocks { data: if self.is_ordered { own } else { &[] }, first, width: self.width };
                self.link(block, Neighbours { near, far }, linked);
                match &stage.relay {
                    Some(relay) if relays_left > 0 => rows.run(relay, &mut scratch.registers),
                    _ => stage.programs.iter().for_each(|program| rows.run(program, &mut scratch.registers)),
                }
            }
        }
    }

    #[inline(always)]
    fn link(&self, block: usize, neighbours: Neighbours<'_>, linked: &mut [Lanes]) {
        let (first, fields) = match &self.sweep.pass.link {
            Link::None => return,
            Link::Parent(_, fields) => (self.kinships[block].first_parent, fields),
            Link::Children(_, fields) => (self.kinships[block].first_child, fields),
        };
        match first.map(|first| first as usize).filter(|&first| first.max(block * LANES) + LANES <= self.nodes) {
            Some(first) => {
                let (low, high) = (neighbours.fields_of(first), neighbours.fields_of(first + LANES - 1));
                gather_run(&mut linked[..fields.len()], &low[fields.clone()], first, &high[fields.clone()]);
            }
            None => self.link_lane_by_lane(block, neighbours, linked),
        }
    }

    fn link_lane_by_lane(&self, block: usize, neighbours: Neighbours<'_>, linked: &mut [Lanes]) {
        let tree = self.sweep.tree;
        let source = |node: usize, fields: &Range<usize>| (&neighbours.fields_of(node)[fields.clone()], node % LANES);
        // Lanes past the end of the tree copy its last node, and nothing reads what they compute.
        let nodes: [usize; LANES] = each_lane!(lane => (block * LANES + lane).min(self.nodes - 1));
        match &self.sweep.pass.link {
            Link::None => {}
            Link::Parent(_, fields) => {
                gather(&mut linked[..fields.len()], each_lane!(lane => source(tree.parent(nodes[lane]), fields)))
            }
            Link::Children(_, fields) => {
                let children = each_lane!(lane => tree.children(nodes[lane]));
                let child = |all: &Range<usize>, n| match all.start + n {
                    child if child < all.end.min(self.nodes) => source(child, fields),
                    _ => (self.zeros, 0),
                };
                let nth = |n: usize| each_lane!(lane => child(&children[lane], n));
                gather(&mut linked[..fields.len()], nth(0));
                // Nodes that branch come first, so the first lane has the most children.
                for n in 1..children[0].end.min(self.nodes).saturating_sub(children[0].start) {
                    gather_add(&mut linked[..fields.len()], nth(n));
                }
            }
        }
    }
}
