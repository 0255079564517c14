//! Lists of weighted sums. A sparse product is one, and so is a sparse triangular solve.
//!
//! The same list runs on numbers, on lanes that each have their own weights, and on the rows of a dense matrix.

use super::vector::{Vector, with_vectors};
use super::{Backend, LANES, Lanes};

/// So many sums, one weight and a spare fill the 16 vector registers.
pub(crate) const WIDEST_PANEL: usize = 12;

#[derive(Clone, Copy, Debug)]
struct Term {
    source: u32,
    weight: u32,
}

#[derive(Clone, Copy, Debug)]
struct Sum {
    target: u32,
    terms: u32,
    replaces: bool,
}

/// Each sum adds `weights[weight] · values[source]`, for each of its terms, to `values[target]`. They run in order.
/// One that was pushed to replace its target does not add to it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sums {
    sums: Vec<Sum>,
    terms: Vec<Term>,
    /// Each is one past the largest index of its kind.
    targets: usize,
    sources: usize,
    weights: usize,
}

/// One lane of a block's fields.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'a> {
    pub fields: &'a [Lanes],
    pub lane: usize,
}

impl Weights<'_> {
    #[inline]
    pub fn get(self, field: usize) -> f64 {
        self.fields[field].0[self.lane % LANES]
    }

    /// Where the first field is; each further one is [`LANES`] numbers on.
    pub(super) fn first(self) -> *const f64 {
        self.fields.as_ptr().cast::<f64>().wrapping_add(self.lane % LANES)
    }
}

impl Sums {
    /// `terms` are sources with their weights. The one whose value is ready last should come last.
    pub fn push(&mut self, target: usize, terms: impl IntoIterator<Item = (usize, usize)>) {
        self.push_sum(target, terms, false);
    }

    /// A sum that takes the place of its target, whose old value may be among its sources.
    pub fn push_replacing(&mut self, target: usize, terms: impl IntoIterator<Item = (usize, usize)>) {
        self.push_sum(target, terms, true);
    }

    fn push_sum(&mut self, target: usize, terms: impl IntoIterator<Item = (usize, usize)>, replaces: bool) {
        let (before, index) = (self.terms.len(), |value: usize| u32::try_from(value).expect("an index of 32 bits"));
        for (source, weight) in terms {
            (self.sources, self.weights) = (self.sources.max(source + 1), self.weights.max(weight + 1));
            self.terms.push(Term { source: index(source), weight: index(weight) });
        }
        self.targets = self.targets.max(target + 1);
        self.sums.push(Sum { target: index(target), terms: index(self.terms.len() - before), replaces });
    }

    /// The multiplications in one run on numbers.
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// Each sum's target, and its sources with their weights.
    pub fn iter(&self) -> impl Iterator<Item = (usize, impl Iterator<Item = (usize, usize)> + Clone)> {
        self.each().map(|(target, terms, _)| (target, terms.iter().map(|it| (it.source as usize, it.weight as usize))))
    }

    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (usize, &[Term], bool)> {
        let mut rest = &self.terms[..];
        self.sums.iter().map(move |sum| {
            // SAFETY: `push` counted each sum's terms as it added them.
            let (terms, later) = unsafe { rest.split_at_unchecked(sum.terms as usize) };
            rest = later;
            (sum.target as usize, terms, sum.replaces)
        })
    }

    fn check(&self, weights: &[Lanes], sources: usize, targets: usize) {
        assert!(self.weights <= weights.len() && self.sources <= sources && self.targets <= targets);
    }

    pub fn run(&self, weights: Weights<'_>, values: &mut [f64]) {
        self.check(weights.fields, values.len(), values.len());
        let values = values.as_mut_ptr();
        // SAFETY: the indices were just checked.
        unsafe { self.on_numbers(weights, values, values) }
    }

    /// As [`Self::run`], with the sources apart from the targets.
    pub fn run_from(&self, weights: Weights<'_>, sources: &[f64], targets: &mut [f64]) {
        self.check(weights.fields, sources.len(), targets.len());
        // SAFETY: the indices were just checked.
        unsafe { self.on_numbers(weights, sources.as_ptr(), targets.as_mut_ptr()) }
    }

    /// # Safety
    /// Each index must be inside what it counts through.
    unsafe fn on_numbers(&self, weights: Weights<'_>, sources: *const f64, targets: *mut f64) {
        let first = weights.first();
        for (target, terms, replaces) in self.each() {
            // SAFETY: the caller's promise.
            unsafe {
                let product = |it: &Term| *first.add(it.weight as usize * LANES) * *sources.add(it.source as usize);
                let start = if replaces { 0.0 } else { *targets.add(target) };
                *targets.add(target) = terms.iter().fold(start, |sum, term| sum + product(term));
            }
        }
    }

    pub fn run_on_lanes(&self, backend: Backend, weights: &[Lanes], values: &mut [Lanes]) {
        #[inline(always)]
        fn on_lanes<V: Vector>(sums: &Sums, weights: &[Lanes], values: &mut [Lanes]) {
            for (target, terms, replaces) in sums.each() {
                let mut sum = if replaces { V::splat(0.0) } else { V::load(&values[target]) };
                for term in terms {
                    sum =
                        V::load(&weights[term.weight as usize]).times_plus(V::load(&values[term.source as usize]), sum);
                }
                values[target] = sum.lanes();
            }
        }
        with_vectors!(backend, on_lanes(self, weights, values));
    }

    /// Runs on rows of `width` vectors, at most [`WIDEST_PANEL`]. Targets that `kept` does not mark start from zero.
    pub fn run_on_panel(
        &self,
        backend: Backend,
        weights: Weights<'_>,
        rows: &mut [Lanes],
        width: usize,
        kept: &[bool],
    ) {
        self.check(weights.fields, rows.len() / width, rows.len() / width);
        let rows = rows.as_mut_ptr();
        // SAFETY: the indices were checked against the number of whole rows.
        unsafe { self.on_panel(backend, Panel { weights: weights.first(), sources: rows, targets: rows, kept }, width) }
    }

    /// As [`Self::run_on_panel`], with the sources apart from the targets, which all start from zero.
    pub fn run_from_panel(
        &self,
        backend: Backend,
        weights: Weights<'_>,
        sources: &[Lanes],
        targets: &mut [Lanes],
        width: usize,
    ) {
        self.check(weights.fields, sources.len() / width, targets.len() / width);
        let panel =
            Panel { weights: weights.first(), sources: sources.as_ptr(), targets: targets.as_mut_ptr(), kept: &[] };
        // SAFETY: the indices were checked against the number of whole rows.
        unsafe { self.on_panel(backend, panel, width) }
    }

    /// # Safety
    /// The weights must be there, and `width` vectors for each source and target.
    unsafe fn on_panel(&self, backend: Backend, panel: Panel<'_>, width: usize) {
        #[inline(always)]
        unsafe fn of_any_width<V: Vector>(sums: &Sums, panel: Panel<'_>, width: usize) {
            macro_rules! by_width {
                ($($width:literal)*) => {
                    match width {
                        // SAFETY: the caller's promise.
                        $($width => unsafe { panel.run::<V, $width>(sums) },)*
                        _ => unreachable!("a panel that is too wide"),
                    }
                };
            }
            by_width!(1 2 3 4 5 6 7 8 9 10 11 12);
        }
        // SAFETY: the caller's promise.
        unsafe { with_vectors!(backend, of_any_width(self, panel, width)) }
    }
}

/// Cuts `width` vectors into the fewest panels, of nearly the same width.
#[inline(always)]
pub(crate) fn panels(width: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    let count = width.div_ceil(WIDEST_PANEL);
    (0..count).map(move |panel| panel * width / count..(panel + 1) * width / count)
}

#[derive(Clone, Copy)]
struct Panel<'a> {
    weights: *const f64,
    sources: *const Lanes,
    targets: *mut Lanes,
    kept: &'a [bool],
}

impl Panel<'_> {
    /// # Safety
    /// As [`Sums::on_panel`].
    #[inline(always)]
    unsafe fn run<V: Vector, const WIDTH: usize>(self, all: &Sums) {
        for (target, terms, replaces) in all.each() {
            let (row, mut sums) = (self.targets.wrapping_add(target * WIDTH), [V::splat(0.0); WIDTH]);
            // SAFETY: the caller's promise.
            unsafe {
                if !replaces && self.kept.get(target) == Some(&true) {
                    for (k, sum) in sums.iter_mut().enumerate() {
                        *sum = V::load(&*row.add(k));
                    }
                }
                for term in terms {
                    let weight = V::splat(*self.weights.add(term.weight as usize * LANES));
                    let source = self.sources.add(term.source as usize * WIDTH);
                    for (k, sum) in sums.iter_mut().enumerate() {
                        *sum = weight.times_plus(V::load(&*source.add(k)), *sum);
                    }
                }
                for (k, sum) in sums.into_iter().enumerate() {
                    row.add(k).write(sum.lanes());
                }
            }
        }
    }
}
