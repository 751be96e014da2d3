//! Reading the query string, and naming what of it nobody read.
//!
//! An unknown parameter has always been ignored, so refusing it would break callers. But a misspelt
//! filter gives an answer that looks right, and so a header points it out.

use std::{collections::BTreeSet, fmt::Write, sync::Arc};

use axum::{
    extract::{FromRequestParts, Query, Request},
    http::{HeaderValue, Uri, request::Parts},
    middleware::Next,
    response::Response,
};
use serde::{
    Deserializer,
    de::{
        DeserializeOwned, Error as _, IntoDeserializer, Visitor,
        value::{Error as Unusable, MapDeserializer},
    },
};

use super::{
    app::App,
    number::{self, integers},
};
use crate::base::{Error, Lock, Result, text::clip};

pub(super) const IGNORED: &str = "Lanyard-Ignored-Parameters";
/// These keep the header within what proxies take.
const MOST_NAMED: usize = 10;
const MAX_NAME_BYTES: usize = 64;

/// The names of a request's parameters that have had no effect so far.
#[derive(Clone)]
struct Unread(Arc<Lock<BTreeSet<String>>>);

pub(super) async fn name_ignored(mut request: Request, next: Next) -> Response {
    if request.uri().query().is_none() {
        return next.run(request).await;
    }
    let names = pairs(request.uri()).into_iter().flatten().map(|(name, _)| name);
    let unread = Unread(Arc::new(Lock::new(names.filter(|name| !name.is_empty()).collect())));
    request.extensions_mut().insert(unread.clone());
    let mut response = next.run(request).await;
    let names = Vec::from_iter(unread.0.lock().iter().take(MOST_NAMED).map(|name| escaped(name)));
    // A refusal may have come before the parameters were looked at.
    if !names.is_empty()
        && response.status().is_success()
        && let Ok(names) = HeaderValue::try_from(names.join(", "))
    {
        response.headers_mut().insert(IGNORED, names);
    }
    response
}

/// Percent-encoded.
fn escaped(name: &str) -> String {
    clip(name, MAX_NAME_BYTES).bytes().fold(String::new(), |mut text, byte| {
        match byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            true => text.push(byte.into()),
            false => _ = write!(text, "%{byte:02X}"),
        }
        text
    })
}

fn pairs(uri: &Uri) -> Result<Vec<(String, String)>> {
    Query::try_from_uri(uri).map(|query| query.0).map_err(|error| Error::invalid(error.body_text()))
}

/// Some of the query string. Parameters that `T` does not name are left to other extractors.
pub(super) struct Params<T>(pub(super) T);

impl<T: DeserializeOwned> FromRequestParts<Arc<App>> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<App>) -> Result<Self> {
        let all = All { pairs: pairs(&parts.uri)?, unread: parts.extensions.get() };
        serde_path_to_error::deserialize(all).map(Self).map_err(|error| {
            let cause = error.to_string();
            let cause = clip(&cause, 500).trim_end_matches('.');
            Error::invalid(format!("The query string cannot be used: {cause}."))
        })
    }
}

struct All<'a> {
    pairs: Vec<(String, String)>,
    unread: Option<&'a Unread>,
}

impl<'de> Deserializer<'de> for All<'_> {
    type Error = Unusable;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        let pairs = self.pairs.into_iter().map(|(name, value)| (name, Text(value)));
        visitor.visit_map(MapDeserializer::new(pairs))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Unusable> {
        if let Some(Unread(unread)) = self.unread {
            // An empty value that is not refused narrows nothing. Most likely a variable was unset.
            let read =
                self.pairs.iter().filter(|(name, it)| known.contains(&&**name) && !it.is_empty());
            read.for_each(|(name, _)| _ = unread.lock().remove(name));
        }
        self.deserialize_any(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool u8 u16 u32 u64 i8 i16 i32 i64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

/// One parameter's value.
struct Text(String);

impl Text {
    fn integer<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        let number = number::whole(&self.0);
        number::visit(number.ok_or_else(|| Unusable::custom("expected a whole number"))?, visitor)
    }
}

impl<'de> Deserializer<'de> for Text {
    type Error = Unusable;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        visitor.visit_string(self.0)
    }

    integers!();

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        visitor.visit_f64(self.0.parse().map_err(|_| Unusable::custom("expected a number"))?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        match &*self.0 {
            // The second of each is how Python and .NET write it.
            "true" | "True" => visitor.visit_bool(true),
            "false" | "False" => visitor.visit_bool(false),
            _ => Err(Unusable::custom("expected `true` or `false`")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Unusable> {
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Unusable> {
        visitor.visit_enum(self.0.into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        f32 char str string bytes byte_buf unit unit_struct newtype_struct seq tuple tuple_struct
        map struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Unusable> for Text {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
