//! Per-node storage: blocks of [`LANES`] consecutive nodes, each block a structure of arrays.

use std::ops::Range;

use crate::kernel::{LANES, Lanes, Weights, gather, read_lane, zeros};

#[derive(Clone, Debug, Default)]
pub(super) struct Table {
    pub(super) width: usize,
    pub(super) data: Vec<Lanes>,
}

impl Table {
    pub fn new(nodes: usize, width: usize) -> Self {
        let width = width.max(1);
        Self { width, data: zeros(nodes.div_ceil(LANES) * width) }
    }

    #[inline]
    pub(super) fn block(&self, block: usize) -> &[Lanes] {
        &self.data[block * self.width..][..self.width]
    }

    #[inline]
    pub fn get(&self, node: usize, field: usize) -> f64 {
        self.data[node / LANES * self.width + field].0[node % LANES]
    }

    pub fn set(&mut self, node: usize, field: usize, value: f64) {
        self.data[node / LANES * self.width + field].0[node % LANES] = value;
    }

    #[inline]
    pub fn values(&self, node: usize, fields: Range<usize>) -> impl Iterator<Item = f64> + Clone {
        self.block(node / LANES)[fields].iter().map(move |lanes| lanes.0[node % LANES])
    }

    #[inline]
    pub fn set_values(&mut self, node: usize, fields: Range<usize>, values: impl IntoIterator<Item = f64>) {
        let block = &mut self.data[node / LANES * self.width..];
        block[fields].iter_mut().zip(values).for_each(|(lanes, value)| lanes.0[node % LANES] = value);
    }

    /// Fills `target` with `count` fields from `first` on, and then with zeros.
    #[inline(always)]
    pub fn read(&self, node: usize, first: usize, count: usize, target: &mut [Lanes]) {
        read_lane(&self.block(node / LANES)[first..][..count], node, target);
    }

    #[inline]
    pub fn write(&mut self, node: usize, first: usize, values: &[f64]) {
        self.set_values(node, first..first + values.len(), values.iter().copied());
    }

    #[inline]
    pub fn weights(&self, node: usize) -> Weights<'_> {
        Weights { fields: self.block(node / LANES), lane: node % LANES }
    }

    pub fn copy_node(&mut self, node: usize, source: usize) {
        (0..self.width).for_each(|field| self.set(node, field, self.get(source, field)));
    }

    /// Copies the nodes `sources` of `table` to the first of this one. Lanes past the last get the first node's.
    pub fn copy_nodes_from(&mut self, table: &Self, mut sources: impl Iterator<Item = usize>) {
        for block in self.data.chunks_exact_mut(self.width) {
            let nodes: [_; LANES] = std::array::from_fn(|_| sources.next());
            if nodes[0].is_none() {
                return;
            }
            gather(block, nodes.map(|node| node.unwrap_or(0)).map(|node| (table.block(node / LANES), node)));
        }
    }

    pub fn copy_fields_from(&mut self, node: usize, table: &Self, source: usize, fields: &[usize]) {
        fields.iter().for_each(|&field| self.set(node, field, table.get(source, field)));
    }

    /// Copies the blocks that hold the first `nodes` nodes.
    pub fn copy_from(&mut self, source: &Self, nodes: usize) {
        let len = nodes.div_ceil(LANES) * self.width;
        self.data[..len].copy_from_slice(&source.data[..len]);
    }
}
