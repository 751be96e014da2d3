//! A statement's arguments: 64-bit integers (also for booleans and times), text or blobs.

use serde::{Serialize, Serializer};

use crate::{
    base::{Cursor, Timestamp},
    model::Key,
};

/// Builds several arguments, or one row of a list.
macro_rules! values {
    ($($value:expr),* $(,)?) => { [$($crate::store::value::Bind::value($value)),*] };
}
pub(super) use values;

/// An argument. A null keeps its type because PostgreSQL needs one.
#[derive(Clone)]
pub(super) enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
    /// For PostgreSQL only. It is never empty, and its values have one type.
    Array(Vec<Value>),
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Integer(number) => number.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Blob(bytes) => bytes.as_ref().map(hex::encode).serialize(serializer),
            Self::Array(values) => values.serialize(serializer),
        }
    }
}

pub(super) trait Bind: Sized {
    const NULL: Value;
    fn value(self) -> Value;
}

/// Marks a value that is stored as JSON text.
pub(super) struct Json<T>(pub(super) T);

macro_rules! bind {
    ($($type:ty: $variant:ident, |$value:ident| $convert:expr;)*) => {$(
        impl Bind for $type {
            const NULL: Value = Value::$variant(None);
            fn value(self) -> Value {
                let $value = self;
                Value::$variant(Some($convert))
            }
        }
    )*};
}

bind! {
    i64: Integer, |number| number;
    bool: Integer, |flag| flag.into();
    Cursor: Integer, |cursor| cursor.0;
    Timestamp: Integer, |time| time.unix_ms();
    // PostgreSQL cannot hold NUL in text, and one such row must not fail a whole batch.
    String: Text, |text| if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text };
    &str: Text, |text| text.replace('\0', "\u{fffd}");
    &String: Text, |text| text.replace('\0', "\u{fffd}");
    Vec<u8>: Blob, |bytes| bytes;
    &[u8]: Blob, |bytes| bytes.to_vec();
    [u8; 16]: Blob, |bytes| bytes.to_vec();
}

impl<T> Bind for Key<T> {
    const NULL: Value = Value::Integer(None);
    fn value(self) -> Value {
        self.number().value()
    }
}

impl<T: Serialize> Bind for Json<T> {
    const NULL: Value = Value::Text(None);
    fn value(self) -> Value {
        Value::Text(Some(serde_json::to_string(&self.0).expect("stored types have string keys")))
    }
}

impl<T: Bind> Bind for Option<T> {
    const NULL: Value = T::NULL;
    fn value(self) -> Value {
        self.map_or(T::NULL, T::value)
    }
}
