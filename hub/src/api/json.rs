//! Reading a body's JSON as other languages write it: `60.0` is an integer, and a field that holds
//! null is left out.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{
        DeserializeOwned, Error as _, IntoDeserializer, MapAccess, Visitor, value::MapDeserializer,
    },
};
use serde_json::{Error, value::RawValue};

use super::number::{self, integers};

/// The fields in which null says something that leaving them out does not.
const NULL_IS_A_VALUE: [&str; 1] = ["expires_at"];

/// An error names the field that it is about, or else the place in the text.
pub(super) fn read<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    let whole = serde_json::from_slice(json).map_err(|error| error.to_string())?;
    serde_path_to_error::deserialize(Part(whole)).map_err(|error| error.to_string())
}

/// One value of the body, still as text.
struct Part<'a>(&'a RawValue);

impl<'de> Part<'de> {
    fn integer<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match number::whole(self.0.get()) {
            Some(number) => number::visit(number, visitor),
            None => self.deserialize_any(visitor),
        }
    }
}

impl<'de> Deserializer<'de> for Part<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.0.deserialize_any(visitor).map_err(without_place)
    }

    integers!();

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if is_null(self.0) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let Fields(mut fields) = Fields::deserialize(self.0).map_err(without_place)?;
        // A misspelt field stays an error, whatever it holds.
        let may_go = |name: &str| known.contains(&name) && !NULL_IS_A_VALUE.contains(&name);
        fields.retain(|(name, value)| !(is_null(value.0) && may_go(name)));
        visitor.visit_map(MapDeserializer::new(fields.into_iter()))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_struct("", &[], visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.0.deserialize_newtype_struct(name, visitor).map_err(without_place)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.0.deserialize_enum(name, variants, visitor).map_err(without_place)
    }

    serde::forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct
        identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, Error> for Part<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn is_null(value: &RawValue) -> bool {
    value.get() == "null"
}

/// The line and column count from the start of a part, and would mislead.
fn without_place(error: Error) -> Error {
    let text = error.to_string();
    let place = format!(" at line {} column {}", error.line(), error.column());
    Error::custom(text.strip_suffix(&place).unwrap_or(&text))
}

/// An object's fields as they are written, so that one which comes twice is still noticed.
struct Fields<'a>(Vec<(String, Part<'a>)>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut object: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = object.next_entry()? {
            self.0.push((name, Part(value)));
        }
        Ok(self)
    }
}
