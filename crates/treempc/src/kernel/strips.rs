//! A sparse matrix `T` in strips of four columns, for products that keep whole tiles in registers.
//!
//! A strip has one vector for each row in which it is not zero. Those of one node lie together, *packed*.

use std::ops::Range;

use super::vector::{Vector, with_vectors};
use super::{LANES, Lanes, Tiles, each_lane};

/// The rows of `Tᵀ Q` that are formed at a time: those of two strips. Eight sums hide the latency of each.
const HALF_ROWS: usize = 2 * LANES;

#[derive(Clone, Debug)]
struct Strip {
    vectors: Range<usize>,
    /// The vectors of a row of `Q` that reach this strip or an earlier one.
    reach: usize,
}

pub(crate) struct Strips {
    tiles: Tiles,
    strips: Vec<Strip>,
    /// Whether the last strip has a single column, as one input after whole strips of states makes it.
    ends_thin: bool,
    /// For each vector, its row and the fields of its entries.
    rows: Vec<u32>,
    fields: Vec<[u32; LANES]>,
    /// Also where that row begins in `Q`, and where that column begins in the rows of `Tᵀ Q`, which are interleaved.
    places: Vec<(u32, u32)>,
    /// For each row, its vectors and their strips.
    by_row: Vec<Vec<(u32, u32)>>,
}

impl Strips {
    /// `columns` have the rows and fields of their entries. The field `zero` fills the gaps.
    pub fn new(tiles: Tiles, row_count: usize, columns: &[Vec<(usize, usize)>], zero: usize) -> Self {
        let by_row = vec![Vec::new(); row_count.next_multiple_of(LANES)];
        let mut this = Self {
            tiles,
            strips: Vec::new(),
            ends_thin: columns.len() % LANES == 1,
            rows: Vec::new(),
            fields: Vec::new(),
            places: Vec::new(),
            by_row,
        };
        let mut reach = 0;
        for (index, strip) in columns.chunks(LANES).enumerate() {
            let (first, mut vectors) = (this.rows.len(), std::collections::BTreeMap::new());
            for (lane, &(row, field)) in
                (0..).zip(strip).flat_map(|(lane, column)| column.iter().map(move |it| (lane, it)))
            {
                vectors.entry(row).or_insert([zero as u32; LANES])[lane] = field as u32;
            }
            for (row, fields) in vectors {
                this.by_row[row].push((this.rows.len() as u32, index as u32));
                this.rows.push(row as u32);
                this.fields.push(fields);
                this.places.push(((row * tiles.stride) as u32, (row / LANES * HALF_ROWS * LANES + row % LANES) as u32));
                reach = reach.max(row / LANES + 1);
            }
            this.strips.push(Strip { vectors: first..this.rows.len(), reach });
        }
        assert!(reach <= tiles.stride && this.strips.len() <= tiles.stride);
        this
    }

    /// The vectors that one node has.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// For each four rows of `Q`, how many of their vectors [`Self::add_congruence`] reads.
    pub fn reaches(&self) -> Vec<usize> {
        let reach = |rows: &[Vec<(u32, u32)>]| rows.iter().flatten().map(|it| self.strips[it.1 as usize].reach).max();
        self.by_row.chunks(LANES).map(|rows| reach(rows).unwrap_or(0)).collect()
    }

    /// From the fields of a block to its four nodes, one after the other.
    pub fn pack(&self, fields: &[Lanes], packed: &mut [Lanes]) {
        #[inline(always)]
        fn pack<V: Vector>(all: &[[u32; LANES]], fields: &[Lanes], packed: &mut [Lanes]) {
            let (len, packed) = (all.len(), &mut packed[..LANES * all.len()]);
            for (vector, own) in all.iter().enumerate() {
                let nodes = V::transposed(each_lane!(lane => V::load(&fields[own[lane] as usize])));
                for (node, entries) in nodes.into_iter().enumerate() {
                    packed[node * len + vector] = entries.lanes();
                }
            }
        }
        with_vectors!(self.tiles.backend, pack(&self.fields, fields, packed));
    }

    /// `product += T · vector`.
    #[inline(always)]
    pub fn add_product(&self, packed: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
        #[inline(always)]
        fn multiply<V: Vector>(this: &Strips, packed: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
            assert!(packed.len() >= this.len() && vector.len() >= this.strips.len());
            for (rows, entries) in this.by_row.chunks_exact(LANES).zip(product) {
                let mut sums = [V::splat(0.0); LANES];
                for (sum, row) in sums.iter_mut().zip(rows) {
                    for &(own, strip) in row {
                        // SAFETY: there are so many vectors and strips.
                        let (own, factors) =
                            unsafe { (packed.get_unchecked(own as usize), vector.get_unchecked(strip as usize)) };
                        *sum = V::load(own).times_plus(V::load(factors), *sum);
                    }
                }
                *entries = V::totals(sums).plus(V::load(entries)).lanes();
            }
        }
        with_vectors!(self.tiles.backend, multiply(self, packed, vector, product));
    }

    /// `product += Tᵀ · vector`.
    #[inline(always)]
    pub fn add_transposed_product(&self, packed: &[Lanes], vector: &[Lanes], product: &mut [Lanes]) {
        #[inline(always)]
        fn multiply<V: Vector>(this: &Strips, packed: &[Lanes], vector: &[f64], product: &mut [Lanes]) {
            assert!(vector.len() >= this.by_row.len());
            for (strip, entries) in this.strips.iter().zip(product) {
                let mut sum = V::load(entries);
                for (own, &row) in packed[strip.vectors.clone()].iter().zip(&this.rows[strip.vectors.clone()]) {
                    // SAFETY: there are so many rows.
                    sum = V::load(own).times_plus(V::splat(unsafe { *vector.get_unchecked(row as usize) }), sum);
                }
                *entries = sum.lanes();
            }
        }
        with_vectors!(self.tiles.backend, multiply(self, packed, Lanes::flat(vector), product));
    }

    /// The vectors of scratch that [`Self::add_congruence`] needs.
    pub fn scratch_len(&self) -> usize {
        HALF_ROWS * self.tiles.stride
    }

    /// Puts `factor · Tᵀ Q T` in the lower tiles of `target`, on top of what is there if it `adds`.
    pub fn add_congruence(
        &self,
        packed: &[Lanes],
        form: &[Lanes],
        scratch: &mut [Lanes],
        (factor, adds): (f64, bool),
        target: &mut [Lanes],
    ) {
        let (stride, strips) = (self.tiles.stride, self.strips.len());
        assert!(packed.len() >= self.len() && form.len() >= self.by_row.len() * stride);
        assert!(scratch.len() >= self.scratch_len() && target.len() >= strips * LANES * stride);
        let (packed, form, half, target) = (packed.as_ptr(), form.as_ptr(), scratch.as_mut_ptr(), target.as_mut_ptr());
        let congruence = Congruence { of: self, packed, form, half, target, factor, adds };
        // SAFETY: the lengths were just checked.
        unsafe { with_vectors!(self.tiles.backend, by_pairs(&congruence)) }
    }
}

struct Congruence<'a> {
    of: &'a Strips,
    packed: *const Lanes,
    form: *const Lanes,
    half: *mut Lanes,
    target: *mut Lanes,
    factor: f64,
    adds: bool,
}

/// # Safety
/// The pointers must have the lengths that [`Strips::add_congruence`] checks. No reach and no strip is past the stride.
#[inline(always)]
unsafe fn by_pairs<V: Vector>(this: &Congruence<'_>) {
    let strips = &this.of.strips;
    for (first, pair) in (0..).step_by(2).zip(strips.chunks(2)) {
        // SAFETY: the caller's promise.
        unsafe {
            if let ([strip], true) = (pair, this.of.ends_thin) {
                for vector in 0..strip.reach {
                    this.tile_of_half::<V, 1, 1>(strip, 0, vector);
                }
                for column in 0..=first {
                    this.tile_of_target::<V, 1>(first, 0, column);
                }
                return;
            }
            for (row, strip) in [0, LANES].into_iter().zip(pair) {
                for vector in 0..strip.reach / 2 {
                    this.tile_of_half::<V, LANES, 2>(strip, row, 2 * vector);
                }
                if strip.reach % 2 == 1 {
                    this.tile_of_half::<V, LANES, 1>(strip, row, strip.reach - 1);
                }
            }
            for column in 0..=first {
                match pair.len() {
                    2 => this.tile_of_target::<V, HALF_ROWS>(first, 0, column),
                    _ => this.tile_of_target::<V, LANES>(first, 0, column),
                }
            }
            if pair.len() == 2 {
                this.tile_of_target::<V, LANES>(first, LANES, first + 1);
            }
        }
    }
}

impl Congruence<'_> {
    /// Writes `WIDTH` vectors of the strip's first `ROWS` rows of `Tᵀ Q`, which are those from `row` on in the scratch.
    ///
    /// # Safety
    /// As [`by_pairs`], and the vectors must be within the strip's reach.
    #[inline(always)]
    unsafe fn tile_of_half<V: Vector, const ROWS: usize, const WIDTH: usize>(
        &self,
        strip: &Strip,
        row: usize,
        vector: usize,
    ) {
        let mut sums = [[V::splat(0.0); ROWS]; WIDTH];
        // SAFETY: the caller's promise.
        unsafe {
            for own in strip.vectors.clone() {
                let (factors, place) = (&(*self.packed.add(own)).0, self.of.places.get_unchecked(own).0);
                for (k, sums) in sums.iter_mut().enumerate() {
                    let entries = V::load(&*self.form.add(place as usize + vector + k));
                    for (sum, &factor) in sums.iter_mut().zip(factors) {
                        *sum = V::splat(factor).times_plus(entries, *sum);
                    }
                }
            }
            for (k, sums) in sums.into_iter().enumerate() {
                for (lane, sum) in sums.into_iter().enumerate() {
                    self.half.add((vector + k) * HALF_ROWS + row + lane).write(sum.lanes());
                }
            }
        }
    }

    /// Writes one vector of `ROWS` rows of the target, from `row` on in the pair that begins with the strip `first`.
    ///
    /// # Safety
    /// As [`by_pairs`], and the rows must be those of strips.
    #[inline(always)]
    unsafe fn tile_of_target<V: Vector, const ROWS: usize>(&self, first: usize, row: usize, column: usize) {
        let (mut sums, stride) = ([V::splat(0.0); ROWS], self.of.tiles.stride);
        // SAFETY: the caller's promise.
        unsafe {
            let half = self.half.add(row).cast::<f64>();
            for own in self.of.strips[column].vectors.clone() {
                let (entries, place) = (V::load(&*self.packed.add(own)), self.of.places.get_unchecked(own).1);
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum = V::splat(*half.add(place as usize + k * LANES)).times_plus(entries, *sum);
                }
            }
            let target = self.target.add((first * LANES + row) * stride + column);
            for (k, sum) in sums.into_iter().enumerate() {
                let before = if self.adds { V::load(&*target.add(k * stride)) } else { V::splat(0.0) };
                target.add(k * stride).write(sum.times_plus(V::splat(self.factor), before).lanes());
            }
        }
    }
}
