//! The automatic design: a terminal cost that is the cost-to-go to second order, and a region that is what the terminal
//! law brings home.

mod dead_time;
mod description;
mod designer;
mod ellipsoids;
mod equations;
mod fault;
mod goals;
mod judge;
mod modes;
mod obstacle;
mod regulator;
mod rehearsal;
mod relay;
mod rest;
mod riccati;
mod sample;
mod steady;
mod structure;
mod survey;
mod tail;
mod tail_trace;
mod tracker;
mod trials;

pub(crate) use self::dead_time::outlasts_horizon;
pub(super) use self::description::{Described, describe};
pub(crate) use self::obstacle::obstacle;
pub(crate) use self::rest::Target;
pub(crate) use self::tail::Arrival;
pub(crate) use self::tracker::{Standing, StoredDesign, Tracker};
