//! Numbers in JSON text as they are written. A parser keeps only their values, which may be rounded.

/// Those in `json`, which must be valid.
pub fn numbers(json: &str) -> impl Iterator<Item = &str> {
    let (mut in_string, mut escaped) = (false, false);
    let is_between = move |c: char| {
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        in_string || !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E')
    };
    json.split(is_between).filter(|word| word.ends_with(|c: char| c.is_ascii_digit()))
}

/// Whether one of those is an integer that does not fit in 64 bits.
pub fn is_oversized_integer(number: &str) -> bool {
    !number.contains(['.', 'e', 'E'])
        && number.parse::<i64>().is_err()
        && number.parse::<u64>().is_err()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_in_strings_are_no_numbers() {
        let json = r#"{"1\"2": [-3, true, "4\\", 5.0e+6, "\\\"7"], "8":9}"#;
        assert_eq!(Vec::from_iter(numbers(json)), ["-3", "5.0e+6", "9"]);
    }
}
