//! The OPC UA side of the `treempc` command: [`run`] links a controller to a plant, and [`Server`] is a simulated one.
//!
//! What the plant holds is the truth. Every value that is written is within its input's bounds, and within `max_move`
//! of what was read just before; where that cannot be assured, nothing is written.

mod certificates;
mod client;
mod control;
mod link;
mod server;

pub use self::control::{Control, Data, Delivery, Move};
pub use self::link::run;
pub use self::server::Server;

const CLIENT_URI: &str = "urn:treempc:controller";

/// Takes one line of news for the user. It may hold a server's text.
pub type Tell = fn(&str);

/// Why the link or the server ended.
#[derive(Debug)]
pub enum Error {
    /// A setting or a file is wrong.
    BadInput(String),
    /// The other side, or the system, refused.
    Failed(String),
}
