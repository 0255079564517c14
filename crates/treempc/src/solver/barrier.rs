//! The barrier parameter: chosen freely at each iteration while the error keeps falling, and else lowered
//! monotonically until it does (Nocedal, Wächter and Waltz, 2009).

/// The error must get below the largest of this many earlier ones.
const MEMORY: usize = 4;
const REQUIRED_DECREASE: f64 = 0.9999;
/// A barrier problem counts as solved at an error of this many times its parameter.
const SOLVED_FACTOR: f64 = 10.0;

/// All values are in the cost's unit.
pub(super) struct Barrier {
    /// The parameter while it is held, which is the monotone mode.
    held: Option<f64>,
    references: [f64; MEMORY],
}

impl Barrier {
    pub fn new() -> Self {
        Self { held: None, references: [f64::INFINITY; MEMORY] }
    }

    pub fn held(&self) -> Option<f64> {
        self.held
    }

    /// Switches to the monotone mode, near the present mean complementarity.
    pub fn hold(&mut self, complementarity: f64, floor: f64) {
        self.held = Some((0.8 * complementarity).max(floor));
    }

    /// Updates the mode at a new iterate. `error` is the mean error in the optimality conditions, and
    /// `barrier_error(μ)` that of the barrier problem. Tells whether the barrier problem changes.
    pub fn observe(
        &mut self,
        error: f64,
        barrier_error: impl Fn(f64) -> f64,
        complementarity: f64,
        floor: f64,
    ) -> bool {
        if error <= REQUIRED_DECREASE * self.references.into_iter().fold(0.0, f64::max) {
            self.references.rotate_left(1);
            self.references[MEMORY - 1] = error;
            self.held = None;
            return true;
        }
        match self.held {
            None => self.hold(complementarity, floor),
            Some(held) if held > floor && barrier_error(held) <= SOLVED_FACTOR * held => {
                self.held = Some((0.2 * held).min(held.powf(1.5)).max(floor));
            }
            Some(_) => return false,
        }
        true
    }
}
