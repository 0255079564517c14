//! The unchecked description of a problem: a tree with the keys of the problem file, whoever wrote it.

/// Where a key or a value came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// The byte at which it starts in the file.
    File(usize),
    /// The index of an override.
    Override(usize),
    /// The builder, or the description as a whole.
    Nowhere,
}

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    Boolean(bool),
    Integer(i128),
    Number(f64),
    Text(String),
    List(Vec<Item>),
    Table(Table),
}

/// Entries in the order in which they were written.
#[derive(Clone, Debug, Default)]
pub(super) struct Table(pub Vec<Entry>);

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: String,
    pub key_origin: Origin,
    pub item: Item,
}

impl Table {
    /// The entry of `key`, which is added at the end as an empty table if it is missing.
    pub fn entry(&mut self, key: &str, origin: Origin) -> &mut Item {
        let position = self.0.iter().position(|entry| entry.key == key).unwrap_or_else(|| {
            self.push(key, Item { value: Value::Table(Table::default()), origin });
            self.0.len() - 1
        });
        &mut self.0[position].item
    }

    pub fn push(&mut self, key: &str, item: Item) {
        self.0.push(Entry { key: key.to_owned(), key_origin: item.origin, item });
    }
}
