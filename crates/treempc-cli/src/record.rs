//! A campaign's runs on disk: a line of JSON that names the problem, and then one for each run.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use treempc::{Problem, Run};

use crate::json;
use crate::outcome::Failure;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Heading {
    treempc_campaign: u32,
    problem: String,
}

pub struct Record {
    file: File,
    path: PathBuf,
}

impl Record {
    /// Also gives the runs that the file has. Files of one problem may have been joined end to end.
    pub fn open(path: &Path, problem: &Problem) -> Result<(Self, Vec<Run>), Failure> {
        let refuse = |cause: String| Failure::BadInput(format!("{}: {cause}", path.display()));
        let opened = File::options().read(true).append(true).create(true).open(path);
        let (mut file, mut text) = (opened.map_err(|error| refuse(error.to_string()))?, String::new());
        file.try_lock().map_err(|_| refuse("another campaign is writing to it".to_owned()))?;
        file.read_to_string(&mut text).map_err(|error| refuse(error.to_string()))?;

        let (own, mut runs) = (problem.to_toml(), Vec::new());
        for (number, line) in (1..).zip(text.lines()) {
            match (serde_json::from_str::<Heading>(line), serde_json::from_str::<Run>(line)) {
                (Ok(heading), _) if heading.treempc_campaign > FORMAT => {
                    return Err(refuse("a later treempc wrote it".into()));
                }
                (Ok(heading), _) if Problem::from_toml(&heading.problem).is_ok_and(|its| its.to_toml() == own) => {}
                (Ok(_), _) => return Err(refuse("it records another problem, or other settings".to_owned())),
                (_, Ok(run)) if number > 1 => runs.push(run),
                // A campaign that was killed may have left the start of a line. That run is done again.
                (_, Err(error)) if number > 1 && error.is_eof() => {}
                _ => return Err(refuse(format!("line {number} is not part of a campaign's record"))),
            }
        }
        let mut record = Self { file, path: path.to_owned() };
        match text.chars().last() {
            None => record.write(&json::document(&Heading { treempc_campaign: FORMAT, problem: own }))?,
            Some('\n') => {}
            Some(_) => record.write("\n")?,
        }
        Ok((record, runs))
    }

    pub fn add(&mut self, run: &Run) -> Result<(), Failure> {
        self.write(&json::document(run))
    }

    fn write(&mut self, text: &str) -> Result<(), Failure> {
        self.file.write_all(text.as_bytes()).map_err(|error| Failure::unwritten(&self.path, error))
    }
}
