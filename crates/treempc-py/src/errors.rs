//! The package's exceptions, which are defined in Python.

use pyo3::prelude::*;
use treempc::{ChangeError, SetupError};

pyo3::import_exception!(treempc.errors, ProblemError);
pyo3::import_exception!(treempc.errors, DesignError);
pyo3::import_exception!(treempc.errors, InputError);

pub fn problem(error: impl std::fmt::Display) -> PyErr {
    ProblemError::new_err(error.to_string())
}

pub fn input(error: impl std::fmt::Display) -> PyErr {
    InputError::new_err(error.to_string())
}

pub fn setup(error: SetupError) -> PyErr {
    match error {
        SetupError::Design(error) => DesignError::new_err(error.to_string()),
        other => problem(other),
    }
}

pub fn change(error: ChangeError) -> PyErr {
    match error {
        ChangeError::Setup(error) => setup(error),
        other => problem(other),
    }
}
