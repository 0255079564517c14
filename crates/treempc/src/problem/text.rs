//! Text files as people save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub(super) struct Decoded {
    pub text: String,
    /// Whether the file is in some code page, which it does not name.
    pub is_guessed: bool,
}

/// The error is the cause alone.
pub(super) fn read(path: &Path, most_bytes: usize) -> Result<Decoded, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(most_bytes as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("cannot read the file: {error}"))? > most_bytes {
        return Err(format!("the file is larger than the limit of {} MiB", most_bytes >> 20));
    }
    let zeros_at =
        |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count() * 4 > bytes.len();
    let encoding = match Encoding::for_bom(&bytes) {
        Some((encoding, _)) => encoding,
        None if zeros_at(1) => UTF_16LE,
        None if zeros_at(0) => UTF_16BE,
        None if std::str::from_utf8(&bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    let (text, is_damaged) = encoding.decode_with_bom_removal(&bytes);
    if let Some(at) =
        text.find(|character| character == '\0' || (is_damaged && character == char::REPLACEMENT_CHARACTER))
    {
        return Err(format!("line {} is not text; save the file as UTF-8 text", 1 + text[..at].matches('\n').count()));
    }
    Ok(Decoded { text: text.into_owned(), is_guessed: encoding == WINDOWS_1252 })
}

/// One kind of line end and of space, and none of the marks that editors hide. Lines and columns stay where they were.
pub(super) fn tidy(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{202f}', '\u{2009}'], " ")
}
