//! The only way to the standard streams. Nothing here panics, or lets a user's text steer the terminal.

use std::io::{self, ErrorKind, IsTerminal, Write};

/// A terminal's size, in characters.
#[derive(Clone, Copy)]
pub struct Screen {
    pub rows: usize,
    pub columns: usize,
}

/// `None` unless standard output is a terminal. One that does not tell its size is taken for the classic one.
pub fn screen() -> Option<Screen> {
    let size = || terminal_size::terminal_size_of(io::stdout()).map_or((80, 24), |(width, height)| (width.0, height.0));
    io::stdout().is_terminal().then(size).map(|(columns, rows)| Screen { rows: rows.into(), columns: columns.into() })
}

/// A reader that has gone, as `head` does, is not an error.
pub fn print(text: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(escape(text, &['\n']).as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// Writes a message to standard error. Tabs stay, so that a caret stands under its place in a quoted line.
pub fn tell(message: &str) {
    let text = escape(message, &['\n', '\t']) + "\n";
    // There is nowhere left to report this stream's failure.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// A user's text, fit to stand within a line.
pub fn inline(text: &str) -> String {
    escape(text, &[])
}

/// The escapes are JSON's, so a JSON document keeps its meaning.
fn escape(text: &str, kept: &[char]) -> String {
    let (mut escaped, mut unread) = (String::with_capacity(text.len()), text);
    loop {
        // The matrices of a large plant are megabytes of plain text, which is copied in runs.
        let mut bytes = unread.as_bytes();
        while let [b' '..=b'~', later @ ..] = bytes {
            bytes = later;
        }
        let (plain, rest) = unread.split_at(unread.len() - bytes.len());
        escaped += plain;
        let Some(character) = rest.chars().next() else { return escaped };
        unread = &rest[character.len_utf8()..];
        let turns_direction = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if (character.is_control() || turns_direction) && !kept.contains(&character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
}
