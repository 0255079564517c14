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

    pub fn get(&self, keys: &[&str]) -> Option<&Value> {
        let (first, rest) = keys.split_first()?;
        match &self.0.iter().find(|entry| entry.key == *first)?.item.value {
            value if rest.is_empty() => Some(value),
            Value::Table(inner) => inner.get(rest),
            _ => None,
        }
    }

    /// Sets the value at a dotted key, and adds the tables on the way there.
    pub fn set(&mut self, keys: &[impl AsRef<str>], value: Value) {
        let Some((first, rest)) = keys.split_first() else { return };
        match &mut self.entry(first.as_ref(), Origin::Nowhere).value {
            Value::Table(inner) if !rest.is_empty() => inner.set(rest, value),
            place => *place = value,
        }
    }

    /// For a document that outlives its source.
    pub fn forget_origins(&mut self) {
        fn forget(item: &mut Item) {
            item.origin = Origin::Nowhere;
            match &mut item.value {
                Value::List(items) => items.iter_mut().for_each(forget),
                Value::Table(table) => table.forget_origins(),
                _ => {}
            }
        }
        for entry in &mut self.0 {
            entry.key_origin = Origin::Nowhere;
            forget(&mut entry.item);
        }
    }

    pub fn push(&mut self, key: &str, item: Item) {
        self.0.push(Entry { key: key.to_owned(), key_origin: item.origin, item });
    }
}

impl From<Value> for Item {
    fn from(value: Value) -> Self {
        Self { value, origin: Origin::Nowhere }
    }
}

macro_rules! values_from {
    ($($kind:ty => |$given:ident| $value:expr,)*) => {$(
        impl From<$kind> for Value {
            fn from($given: $kind) -> Self {
                $value
            }
        }
    )*};
}

values_from! {
    bool => |flag| Self::Boolean(flag),
    usize => |count| Self::Integer(count as i128),
    f64 => |number| Self::Number(number),
    [f64; 2] => |pair| Self::from(&pair[..]),
    &str => |text| Self::Text(text.to_owned()),
    Table => |table| Self::Table(table),
}

impl<T: Copy + Into<Self>> From<&[T]> for Value {
    fn from(list: &[T]) -> Self {
        Self::List(list.iter().map(|&entry| Item::from(entry.into())).collect())
    }
}
