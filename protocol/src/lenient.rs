//! Reading values as other languages' encoders write them. JavaScript has one type of number and
//! two ways to say "nothing", and its encoders pass both on.

use std::{collections::BTreeMap, fmt, marker::PhantomData};

use serde::de::{
    Deserialize, Deserializer, Error, IgnoredAny, IntoDeserializer, MapAccess, SeqAccess, Visitor,
    value::{
        BorrowedBytesDeserializer, BorrowedStrDeserializer, MapAccessDeserializer,
        SeqAccessDeserializer,
    },
};

/// 2^64, the first whole number that is too large.
const TOO_LARGE: f64 = 18_446_744_073_709_551_616.0;

/// A whole number from 0 up, as an integer or as a float.
pub(crate) fn whole<'de, D: Deserializer<'de>, T: TryFrom<u64>>(from: D) -> Result<T, D::Error> {
    let number = match Scalar::deserialize(from)? {
        Scalar::Unsigned(number) => Some(number),
        Scalar::Float(it) if it.fract() == 0.0 && (0.0..TOO_LARGE).contains(&it) => Some(it as u64),
        _ => None,
    };
    number.and_then(|number| T::try_from(number).ok()).ok_or_else(|| Error::custom("not a uint"))
}

/// A value that is absent if it is nil or undefined.
pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    from: D,
) -> Result<T, D::Error> {
    optional(from).map(Option::unwrap_or_default)
}

pub(crate) fn optional<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    from.deserialize_any(Optional(PhantomData))
}

pub(crate) fn optional_whole<'de, D: Deserializer<'de>, T: TryFrom<u64>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    Ok(optional(from)?.map(|Whole(number)| number))
}

/// A map of text, in which a number or a boolean stands for its text and nothing for no entry.
pub(crate) fn texts<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<BTreeMap<String, String>, D::Error> {
    let map: BTreeMap<String, Maybe<Scalar>> = or_default(from)?;
    Ok(map.into_iter().filter_map(|(key, Maybe(value))| Some((key, value?.into_text()))).collect())
}

/// A time in milliseconds. Nothing depends on it, so a fraction is cut off and one before 1970 is 0.
pub(crate) struct Milliseconds(pub(crate) u64);

impl<'de> Deserialize<'de> for Milliseconds {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(from)? {
            Scalar::Unsigned(time) => Ok(Self(time)),
            Scalar::Negative(_) => Ok(Self(0)),
            Scalar::Float(time) if time.is_finite() => Ok(Self(time as u64)),
            _ => Err(Error::custom("not a time")),
        }
    }
}

struct Whole<T>(T);

impl<'de, T: TryFrom<u64>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        whole(from).map(Self)
    }
}

struct Maybe<T>(Option<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Maybe<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        optional(from).map(Self)
    }
}

enum Scalar {
    Unsigned(u64),
    Negative(i64),
    Float(f64),
    Text(String),
}

impl Scalar {
    fn into_text(self) -> String {
        match self {
            Self::Unsigned(number) => number.to_string(),
            Self::Negative(number) => number.to_string(),
            // Written out in full, 1e308 would take 309 bytes.
            Self::Float(number) if number.abs() >= TOO_LARGE || number.fract() != 0.0 => {
                format!("{number:?}")
            }
            Self::Float(number) => number.to_string(),
            Self::Text(text) => text,
        }
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(AnyScalar)
    }
}

struct AnyScalar;

impl Visitor<'_> for AnyScalar {
    type Value = Scalar;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, a boolean or a string")
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Scalar, E> {
        Ok(Scalar::Unsigned(number))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Scalar, E> {
        Ok(u64::try_from(number).map_or(Scalar::Negative(number), Scalar::Unsigned))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Scalar, E> {
        Ok(Scalar::Float(number))
    }

    fn visit_bool<E: Error>(self, truth: bool) -> Result<Scalar, E> {
        Ok(Scalar::Text(truth.to_string()))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Scalar, E> {
        Ok(Scalar::Text(text.to_owned()))
    }
}

/// Hands whatever is something on to `T`.
struct Optional<T>(PhantomData<T>);

macro_rules! hand_on {
    ($($visit:ident($kind:ty) => $wrap:path;)*) => {$(
        fn $visit<E: Error>(self, value: $kind) -> Result<Option<T>, E> {
            T::deserialize($wrap(value)).map(Some)
        }
    )*};
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Optional<T> {
    type Value = Option<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or nothing")
    }

    hand_on! {
        visit_bool(bool) => IntoDeserializer::into_deserializer;
        visit_u64(u64) => IntoDeserializer::into_deserializer;
        visit_i64(i64) => IntoDeserializer::into_deserializer;
        visit_f64(f64) => IntoDeserializer::into_deserializer;
        visit_str(&str) => IntoDeserializer::into_deserializer;
        visit_borrowed_str(&'de str) => BorrowedStrDeserializer::new;
        visit_borrowed_bytes(&'de [u8]) => BorrowedBytesDeserializer::new;
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Option<T>, A::Error> {
        T::deserialize(SeqAccessDeserializer::new(items)).map(Some)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Option<T>, A::Error> {
        T::deserialize(MapAccessDeserializer::new(entries)).map(Some)
    }

    fn visit_unit<E: Error>(self) -> Result<Option<T>, E> {
        Ok(None)
    }

    /// rmp-serde's way to say "an extension". msgpackr writes `undefined` as the one of type 0.
    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<Option<T>, D::Error> {
        match <(i8, IgnoredAny)>::deserialize(from)? {
            (0, _) => Ok(None),
            _ => Err(Error::custom("an extension")),
        }
    }
}
