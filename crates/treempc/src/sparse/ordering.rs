//! The order in which the rows of one block are eliminated, before its numbers are known.

use std::ops::Range;

use super::System;
use super::pivots::PIVOT_THRESHOLD;

/// Rows and columns count from the block's first.
pub(super) struct Ordering {
    pub block: Range<usize>,
    pub rows: Vec<usize>,
    /// For each row, the column in which it should have its pivot.
    pub columns: Vec<usize>,
}

impl Ordering {
    pub fn new(system: &System, block: Range<usize>) -> Self {
        let columns_of = |row| system.inside(row, &block).map(|(column, _)| column).collect::<Vec<_>>();
        let pattern: Vec<_> = block.clone().map(columns_of).collect();
        let partners = system.partners[block.clone()].iter().map(|partner| Some((*partner)? - block.start));
        let (owners, period) = (matching(&pattern, partners), system.period.clamp(1, block.len()));
        let ordering = |owners: &[usize], period: usize, is_reversed: bool| {
            let mut neighbours: Vec<_> = (0..period).map(|variable| vec![variable]).collect();
            for (row, columns) in pattern.iter().enumerate() {
                neighbours[row % period].extend(columns.iter().map(|&column| owners[column] % period));
            }
            let mut points: Vec<_> = (0..block.len()).step_by(period).collect();
            if is_reversed {
                points.reverse();
            }
            let variables = least_degree_first(neighbours).0.into_iter();
            let rows = variables.flat_map(|variable| points.iter().map(move |first| first + variable)).collect();
            let mut columns = vec![0; block.len()];
            owners.iter().enumerate().for_each(|(column, &row)| columns[row] = column);
            Self { block: block.clone(), rows, columns }
        };
        // The collocation points of one variable fill in among themselves anyway, so the model's own graph often
        // orders better than the whole one does.
        let mut candidates = vec![ordering(&owners, period, false)];
        candidates.extend((period < block.len()).then(|| ordering(&owners, block.len(), false)));
        // A speed's rows then hold the square of the collocation's slopes, whose pivots are sound only from the last.
        candidates
            .extend(through_speeds(system, &block, period, &owners).map(|owners| ordering(&owners, period, true)));
        let fill = |ordering: &Self| ordering.pivots(system, None, 0).0.last().map_or(0, |row| row.upper_fields().end);
        candidates.into_iter().min_by_key(fill).expect("at least one candidate")
    }
}

/// `owners` with each speed found from its position's rows, and the position from the speed's. That leaves a system of
/// half the size. `None` if no variable's rate is a fixed multiple of another one.
fn through_speeds(system: &System, block: &Range<usize>, period: usize, owners: &[usize]) -> Option<Vec<usize>> {
    let speed_of = |row: usize| {
        let weight =
            |(column, field)| Some((column, system.constants.get(&field)?.abs() * system.sizes[block.start + column]));
        let weights: Vec<_> = system.inside(block.start + row, block).map(weight).collect::<Option<_>>()?;
        let mut others = weights.iter().filter(|(column, _)| column % period != row % period);
        let (&(speed, weight), None) = (others.next()?, others.next()) else { return None };
        weights.iter().all(|&(_, other)| weight >= PIVOT_THRESHOLD * other).then_some(speed)
    };
    let mut exchanged = owners.to_vec();
    for variable in 0..period {
        let rows = (variable..block.len()).step_by(period);
        let is_free = |&(row, speed): &(usize, usize)| exchanged[row] == row && exchanged[speed] == speed;
        let pairs: Option<Vec<_>> = rows.map(|row| Some((row, speed_of(row)?)).filter(is_free)).collect();
        pairs.into_iter().flatten().for_each(|(row, speed)| exchanged.swap(row, speed));
    }
    (exchanged != owners).then_some(exchanged)
}

/// About the entries in the factors of the first `size` rows and columns of a matrix with these entries.
pub(crate) fn estimated_fill(entries: &[(usize, usize)], size: usize) -> usize {
    let mut neighbours: Vec<_> = (0..size).map(|row| vec![row]).collect();
    entries
        .iter()
        .filter(|&&(row, column)| row.max(column) < size)
        .for_each(|&(row, column)| neighbours[row].push(column));
    size + 2 * least_degree_first(neighbours).1
}

/// The order, and the entries below the diagonal of the factor of a symmetric matrix in that order.
fn least_degree_first(neighbours: Vec<Vec<usize>>) -> (Vec<usize>, usize) {
    let (size, mut starts, mut entries) = (neighbours.len(), vec![0], Vec::new());
    for mut row in neighbours {
        row.sort_unstable();
        row.dedup();
        entries.append(&mut row);
        starts.push(entries.len());
    }
    let (order, _, found) = amd::order(size, &starts, &entries, &amd::Control::default()).expect("a square pattern");
    (order, found.lnz)
}

/// For each column, a row of its own that has an entry there: its partner if it can be. If the pattern is singular,
/// some rows get a column that they lack.
fn matching(pattern: &[Vec<usize>], partners: impl Iterator<Item = Option<usize>>) -> Vec<usize> {
    let (mut owners, mut single, mut unmatched) = (vec![None; pattern.len()], Vec::new(), Vec::new());
    for (row, partner) in partners.enumerate() {
        match partner.filter(|column| pattern[row].contains(column)) {
            Some(column) => owners[column] = Some(row),
            None => single.push(row),
        }
    }
    for row in single {
        if !augment(pattern, &mut owners, row) {
            unmatched.push(row);
        }
    }
    owners.into_iter().filter_map(|owner| owner.or_else(|| unmatched.pop())).collect()
}

/// Finds `row` a column, by the shortest chain of rows that each pass theirs on.
fn augment(pattern: &[Vec<usize>], owners: &mut [Option<usize>], row: usize) -> bool {
    // For each column that is reached, the row that wants it and the column that this row would give up.
    let mut wanted_by = vec![None; owners.len()];
    let mut queue = std::collections::VecDeque::from([(row, None)]);
    while let Some((row, held)) = queue.pop_front() {
        for &column in &pattern[row] {
            if wanted_by[column].is_some() {
                continue;
            }
            wanted_by[column] = Some((row, held));
            let Some(owner) = owners[column] else {
                let mut freed = Some(column);
                while let Some((column, (row, held))) = freed.and_then(|at: usize| Some((at, wanted_by[at]?))) {
                    (owners[column], freed) = (Some(row), held);
                }
                return true;
            };
            queue.push_back((owner, Some(column)));
        }
    }
    false
}
