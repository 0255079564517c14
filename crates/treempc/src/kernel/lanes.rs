//! The SIMD value, and moves between its lanes.

pub(crate) const LANES: usize = 4;

/// An array with `$entry` for each lane. Unlike `array::from_fn` it is always inlined, so that it takes on the
/// caller's instruction set.
macro_rules! each_lane {
    ($lane:ident => $entry:expr) => {
        [
            {
                let $lane = 0;
                $entry
            },
            {
                let $lane = 1;
                $entry
            },
            {
                let $lane = 2;
                $entry
            },
            {
                let $lane = 3;
                $entry
            },
        ]
    };
}
pub(crate) use each_lane;

/// One number for each of [`LANES`] independent evaluations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// The lanes of all the vectors, one after the other.
    pub fn flat(vectors: &[Self]) -> &[f64] {
        // SAFETY: a vector is `LANES` floats and nothing else.
        unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * LANES) }
    }

    pub fn flat_mut(vectors: &mut [Self]) -> &mut [f64] {
        // SAFETY: a vector is `LANES` floats and nothing else.
        unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), vectors.len() * LANES) }
    }

    #[inline(always)]
    pub fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(each_lane!(lane => combine(self.0[lane], other.0[lane])))
    }

    /// `self · factor + term`. Without the instruction, fusing would take a slow library call.
    #[inline(always)]
    pub(super) fn mul_add<const FUSED: bool>(self, factor: Self, term: Self) -> Self {
        if FUSED || cfg!(target_arch = "aarch64") {
            Self(each_lane!(lane => self.0[lane].mul_add(factor.0[lane], term.0[lane])))
        } else {
            Self(each_lane!(lane => self.0[lane] * factor.0[lane] + term.0[lane]))
        }
    }

    #[inline(always)]
    pub(super) fn negated(self) -> Self {
        Self(each_lane!(lane => -self.0[lane]))
    }

    #[inline(always)]
    pub(super) fn is_zero(self) -> bool {
        (self.0[0].to_bits() | self.0[1].to_bits() | self.0[2].to_bits() | self.0[3].to_bits()) << 1 == 0
    }
}

/// A vector of zeros. A large one asks for huge pages, without which a sweep over it waits for address translation.
pub(crate) fn zeros(len: usize) -> Vec<Lanes> {
    let mut vector: Vec<Lanes> = Vec::with_capacity(len);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let (start, bytes) = (vector.as_mut_ptr().cast::<u8>(), len * size_of::<Lanes>());
        let skipped = start.align_offset(HUGE_PAGE);
        if let Some(whole_pages @ 1..) = bytes.checked_sub(skipped).map(|rest| rest / HUGE_PAGE) {
            // SAFETY: the range is inside the vector's memory, and this advice changes no contents.
            unsafe { libc::madvise(start.add(skipped).cast(), whole_pages * HUGE_PAGE, libc::MADV_HUGEPAGE) };
        }
    }
    vector.resize(len, Lanes::default());
    vector
}

#[inline]
pub(super) fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

type Sources<'a> = [(&'a [Lanes], usize); LANES];

/// `target[i][lane] = source[i][from]`, where `(source, from) = sources[lane]`.
#[inline]
pub(crate) fn gather(target: &mut [Lanes], sources: Sources<'_>) {
    dispatch::<false>(target, sources);
}

/// As [`gather`], but adds to `target`.
#[inline]
pub(crate) fn gather_add(target: &mut [Lanes], sources: Sources<'_>) {
    dispatch::<true>(target, sources);
}

#[inline]
fn dispatch<const ADD: bool>(target: &mut [Lanes], sources: Sources<'_>) {
    // A wide load stalls on narrower stores, so the stores must be as wide as the programs' loads.
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        #[target_feature(enable = "avx")]
        fn wide<const ADD: bool>(target: &mut [Lanes], sources: Sources<'_>) {
            use std::arch::x86_64::{__m256d, _mm256_setr_pd};
            pick::<ADD>(target, sources, |[a, b, c, d]| {
                // SAFETY: both types are four floats.
                unsafe { std::mem::transmute::<__m256d, Lanes>(_mm256_setr_pd(a, b, c, d)) }
            });
        }
        // SAFETY: the CPU has AVX.
        return unsafe { wide::<ADD>(target, sources) };
    }
    pick::<ADD>(target, sources, Lanes);
}

#[inline(always)]
fn pick<const ADD: bool>(target: &mut [Lanes], sources: Sources<'_>, join: impl Fn([f64; LANES]) -> Lanes) {
    let [(a, i), (b, j), (c, k), (d, l)] = sources;
    let len = target.len();
    let (a, b, c, d) = (&a[..len], &b[..len], &c[..len], &d[..len]);
    for (at, entry) in target.iter_mut().enumerate() {
        let picked = join([a[at].0[i % LANES], b[at].0[j % LANES], c[at].0[k % LANES], d[at].0[l % LANES]]);
        *entry = if ADD { entry.zip(picked, |sum, term| sum + term) } else { picked };
    }
}
