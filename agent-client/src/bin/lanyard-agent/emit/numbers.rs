//! Numbers in JSON text that an event cannot hold exactly.

use lanyard_settings::json::{is_oversized_integer, numbers};

/// The worse of the two comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Inexact {
    /// It has digits that a 64-bit float does not keep.
    Decimal,
    /// It is beyond 64 bits, as a SIM's number is.
    Integer,
}

/// The worst that `json`, which is valid, has.
pub fn inexact(json: &str) -> Option<Inexact> {
    numbers(json).filter_map(judge).max()
}

fn judge(number: &str) -> Option<Inexact> {
    if !number.contains(['.', 'e', 'E']) {
        return is_oversized_integer(number).then_some(Inexact::Integer);
    }
    // A float keeps any 15 digits.
    if number.len() <= 16 && !number.contains(['e', 'E']) {
        return None;
    }
    let (written, float) = (digits(number), number.parse::<f64>().ok()?);
    // No float has more digits than this, and formatting allows no more than 65,535.
    let places = written.len().saturating_sub(1).min(800);
    let kept = written == digits(&format!("{float:e}"))
        || written == digits(&format!("{float:.places$e}"));
    (!kept).then_some(Inexact::Decimal)
}

/// The significant ones.
fn digits(number: &str) -> String {
    let mantissa = number.split(['e', 'E']).next().unwrap_or(number);
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_that_would_change_are_found() {
        for exact in [
            "[18446744073709551615, -9223372036854775808, true, false, 1.10, 1e30, 0e0, 5e-324]",
            "[0.30000000000000004, 0.10000000000000001, 0.10000000000000000555]",
            r#"{"a\"123456789012345678901234567890\\": 1e30, "b": "123456789012345678901234567890"}"#,
        ] {
            assert_eq!(inexact(exact), None, "{exact}");
        }
        for integer in ["18446744073709551616", r#"["\\", -9223372036854775809, 1e-999]"#] {
            assert_eq!(inexact(integer), Some(Inexact::Integer), "{integer}");
        }
        let long = format!("0.{}", "3".repeat(70_000));
        for decimal in ["9007199254740993.0", "1700000000.123456789", "[1e-999]", &long] {
            assert_eq!(inexact(decimal), Some(Inexact::Decimal), "{decimal}");
        }
    }
}
