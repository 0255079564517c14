//! Aligned text tables, built column by column.

use unicode_width::UnicodeWidthStr;

use crate::{console, number};

#[derive(Default)]
pub struct Table(Vec<Column>);

struct Column {
    /// The heading, the unit, and then the rows.
    cells: Vec<String>,
    is_text: bool,
}

impl Table {
    /// Two columns without headings: labels and what they say.
    pub fn of_facts(facts: &[(&str, String)]) -> Self {
        let mut table = Self::default();
        table.text("", facts.iter().map(|fact| fact.0)).text("", facts.iter().map(|fact| &fact.1));
        table
    }

    pub fn text(&mut self, heading: &str, cells: impl IntoIterator<Item = impl ToString>) -> &mut Self {
        self.add(heading, "", cells, true)
    }

    /// Counts, or numbers that are already text.
    pub fn figures(&mut self, heading: &str, cells: impl IntoIterator<Item = impl ToString>) -> &mut Self {
        self.add(heading, "", cells, false)
    }

    pub fn numbers(&mut self, heading: &str, unit: &str, values: impl IntoIterator<Item = f64>) -> &mut Self {
        self.add(heading, unit, number::column(&values.into_iter().collect::<Vec<_>>()), false)
    }

    /// A column for each variable. Empty rows may come last, and stay blank.
    pub fn variables<'a>(
        &mut self,
        names: &[&str],
        units: &[&str],
        rows: impl Iterator<Item = &'a Vec<f64>> + Clone,
    ) -> &mut Self {
        for (index, name) in names.iter().enumerate() {
            let values = rows.clone().filter_map(|row| row.get(index).copied());
            self.numbers(name, units.get(index).unwrap_or(&""), values);
        }
        self
    }

    fn add(
        &mut self,
        heading: &str,
        unit: &str,
        rows: impl IntoIterator<Item = impl ToString>,
        is_text: bool,
    ) -> &mut Self {
        let cells =
            [heading.to_owned(), unit.to_owned()].into_iter().chain(rows.into_iter().map(|cell| cell.to_string()));
        self.0.push(Column { cells: cells.map(|cell| console::inline(&cell)).collect(), is_text });
        self
    }
}

impl std::fmt::Display for Table {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let width = |column: &Column| column.cells.iter().map(|cell| cell.width()).max().unwrap_or(0);
        let widths: Vec<_> = self.0.iter().map(width).collect();
        for row in 0..self.0.iter().map(|column| column.cells.len()).max().unwrap_or(0) {
            let mut line = String::new();
            for (column, width) in self.0.iter().zip(&widths) {
                let cell = column.cells.get(row).map_or("", String::as_str);
                let padding = " ".repeat(width - cell.width());
                line.extend(if column.is_text { [cell, &padding, "  "] } else { [&padding, cell, "  "] });
            }
            if !line.trim().is_empty() {
                writeln!(formatter, "{}", line.trim_end())?;
            }
        }
        Ok(())
    }
}
