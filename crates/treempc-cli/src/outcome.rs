//! How a command ends: what it prints, and its exit code.

use treempc::{DesignError, ProblemError, SetupError};

use crate::{console, json};

/// A command that fails may still have results to show.
pub struct Report {
    pub output: String,
    pub failure: Option<Failure>,
}

pub enum Failure {
    /// A solve, a design or a check failed.
    Unsuccessful(String),
    BadInput(String),
}

impl Report {
    pub fn deliver(self) -> u8 {
        let unwritten = console::print(&self.output).err();
        let unwritten = unwritten.map(|error| Failure::Unsuccessful(format!("cannot write the output: {error}")));
        let mut code = 0;
        for failure in [unwritten, self.failure].into_iter().flatten() {
            console::tell(&format!("error: {}", failure.message()));
            code = if matches!(failure, Failure::BadInput(_)) { 2 } else { 1 };
        }
        code
    }
}

impl Failure {
    pub fn unwritten(path: &std::path::Path, cause: impl std::fmt::Display) -> Self {
        Self::Unsuccessful(format!("cannot write {}: {cause}", path.display()))
    }

    pub fn message(&self) -> &str {
        let (Self::Unsuccessful(message) | Self::BadInput(message)) = self;
        message
    }

    /// The report of a command that has nothing else to show.
    pub fn report(self, as_json: bool) -> Report {
        let output =
            if as_json { json::document(&serde_json::json!({ "error": self.message() })) } else { String::new() };
        Report { output, failure: Some(self) }
    }
}

impl From<ProblemError> for Failure {
    fn from(error: ProblemError) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<DesignError> for Failure {
    fn from(error: DesignError) -> Self {
        Self::Unsuccessful(error.to_string())
    }
}

impl From<SetupError> for Failure {
    fn from(error: SetupError) -> Self {
        match error {
            SetupError::Design(error) => error.into(),
            other => Self::BadInput(other.to_string()),
        }
    }
}
