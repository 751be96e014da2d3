//! Whole numbers, however a caller's language writes them.

/// The value of decimal text such as `60`, `60.0` or `6e1`, if that is whole. It is worked out from
/// the digits, since a float would round those of a large number.
pub(super) fn whole(text: &str) -> Option<i128> {
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (integer, fraction) = number.split_once('.').unwrap_or((number, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (digits, exponent) = ([integer, fraction].concat(), exponent.parse::<i32>().ok()?);
    let significant = digits.trim_end_matches('0');
    let zeros = digits.len() - significant.len();
    if zeros > 0 && matches!(significant, "" | "-" | "+") {
        return Some(0);
    }
    let power = u32::try_from(i64::from(exponent) + zeros as i64 - fraction.len() as i64).ok()?;
    significant.parse::<i128>().ok()?.checked_mul(10_i128.checked_pow(power)?)
}

/// Implements a `Deserializer`'s methods for integers with its own `integer` method.
macro_rules! integers {
    () => {
        integers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
            deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    };
    ($($method:ident)+) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
            self.integer(visitor)
        }
    )+};
}
pub(super) use integers;

/// Gives `number` to a visitor, which knows its own range.
pub(super) fn visit<'de, V: serde::de::Visitor<'de>, E: serde::de::Error>(
    number: i128,
    visitor: V,
) -> Result<V::Value, E> {
    match (u64::try_from(number), i64::try_from(number)) {
        (Ok(number), _) => visitor.visit_u64(number),
        (_, Ok(number)) => visitor.visit_i64(number),
        _ => Err(E::custom(format!("{number} does not fit in 64 bits"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_is_one_in_any_spelling() {
        for text in ["60", "+60", "060", "60.0", "60.", "6e1", "6E+1", "0.6e2", "600e-1"] {
            assert_eq!(whole(text), Some(60), "{text}");
        }
        assert_eq!(whole("9007199254740993.0"), Some(9_007_199_254_740_993));
        assert_eq!(["-1.0", "-0.0", "0e99"].map(whole), [Some(-1), Some(0), Some(0)]);
    }

    #[test]
    fn nothing_is_rounded_to_one() {
        let texts = ["60.5", "60.00000000000000001", "1e-1", "1e99", "1e99999999999", "", "."];
        for text in texts.into_iter().chain(["-", "e1", "1e", ".-5e2", "NaN", "\"60\"", "0x10"]) {
            assert_eq!(whole(text), None, "{text}");
        }
    }
}
