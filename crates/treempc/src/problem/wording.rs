//! Pieces of messages: quoted user text, lists, and suggestions.

const LONGEST_QUOTE: usize = 80;
const LONGEST_LIST: usize = 16;

/// Control characters would break the layout of a message, or command the terminal.
pub(super) fn printable(character: char) -> char {
    match character {
        _ if !character.is_control() => character,
        _ if character.is_whitespace() => ' ',
        _ => char::REPLACEMENT_CHARACTER,
    }
}

pub(super) fn quoted(text: &str) -> String {
    let mut characters = text.chars().map(printable);
    let shown: String = characters.by_ref().take(LONGEST_QUOTE).collect();
    format!("`{shown}{}`", if characters.next().is_some() { "…" } else { "" })
}

pub(super) fn listed<'a>(names: impl IntoIterator<Item = &'a str>, separator: &str) -> String {
    let mut names = names.into_iter();
    let mut shown: Vec<_> = names.by_ref().take(LONGEST_LIST).map(quoted).collect();
    shown.extend(names.next().map(|_| "…".to_owned()));
    shown.join(separator)
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The end of a message about `unknown`, naming the nearest candidate. Empty if there are none.
pub(super) fn suggestion<'a>(unknown: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let folded = |name: &str| name.chars().take(32).flat_map(char::to_lowercase).collect::<String>();
    let unknown = folded(unknown);
    // Edits find slips of the finger; Jaro-Winkler finds abbreviations, such as `tol` and `minimum`.
    let likeness = |name: &str| {
        let name = folded(name);
        let longer = name.chars().count().max(unknown.chars().count()).max(1);
        let by_edits = 1.0 - strsim::osa_distance(&unknown, &name) as f64 / longer as f64;
        (by_edits + strsim::jaro_winkler(&unknown, &name)) / 2.0
    };
    let scored = candidates.into_iter().map(|name| (likeness(name), name));
    match scored.reduce(|best, next| if next.0 > best.0 { next } else { best }) {
        Some((score, name)) if score >= 0.55 => format!("; did you mean {}?", quoted(name)),
        Some((_, name)) => format!("; the nearest is {}.", quoted(name)),
        None => String::new(),
    }
}
