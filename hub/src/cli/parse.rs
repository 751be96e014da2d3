//! The forms that values take on the command line.

use std::{io::Read, time::Duration};

use serde_json::value::RawValue;

type Parsed<T> = Result<T, String>;

/// `500ms`, `30s`, `5m`, `12h`, `7d`, `2w` or `1h30m`. A bare number is seconds.
pub fn duration(text: &str) -> Parsed<Duration> {
    let wrong = || "expected a duration such as 500ms, 30s, 5m, 12h or 7d".to_owned();
    if let Ok(seconds) = text.parse::<u32>() {
        return Ok(Duration::from_secs(seconds.into()));
    }
    let (mut rest, mut total) = (text, 0_u64);
    loop {
        let (number, after) = split_number(rest).ok_or_else(wrong)?;
        let (unit, after) =
            after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let ms = match unit {
            "ms" => 1,
            "s" => 1000,
            "m" => 60_000,
            "h" => 3_600_000,
            "d" => 86_400_000,
            "w" => 604_800_000,
            _ => return Err(wrong()),
        };
        let sum = number.checked_mul(ms).and_then(|part| total.checked_add(part));
        total = sum.filter(|ms| ms / 1000 <= u32::MAX.into()).ok_or("that is too long")?;
        rest = after;
        if rest.is_empty() {
            return Ok(Duration::from_millis(total));
        }
    }
}

/// A [`duration`] for the API, which counts in seconds.
pub fn seconds(text: &str) -> Parsed<u64> {
    match duration(text)? {
        span if span.subsec_nanos() == 0 => Ok(span.as_secs()),
        _ => Err("expected a whole number of seconds".into()),
    }
}

/// `4096`, `64KiB`, `10GiB` or `500MB`.
pub fn bytes(text: &str) -> Parsed<u64> {
    let wrong = || "expected a size such as 4096, 64KiB, 500MB or 10GiB".to_owned();
    let (number, unit) = split_number(text).ok_or_else(wrong)?;
    let factor: u64 = match unit.trim().to_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "t" | "tib" => 1 << 40,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        _ => return Err(wrong()),
    };
    number.checked_mul(factor).ok_or_else(|| "that is too large".into())
}

fn split_number(text: &str) -> Option<(u64, &str)> {
    let (digits, rest) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, rest))
}

/// An RFC 3339 time, a date (midnight, UTC) or a [`duration`] from now; as RFC 3339.
pub fn moment(text: &str) -> Parsed<String> {
    moment_or(text, |span| jiff::Timestamp::now().checked_add(span).ok())
}

/// As [`moment`], but a duration means that long ago.
pub fn past_moment(text: &str) -> Parsed<String> {
    moment_or(text, |span| jiff::Timestamp::now().checked_sub(span).ok())
}

fn moment_or(text: &str, from_now: fn(Duration) -> Option<jiff::Timestamp>) -> Parsed<String> {
    let time = text
        .parse()
        .ok()
        .or_else(|| format!("{text}T00:00:00Z").parse().ok().filter(|_| text.contains('-')));
    let time = time.or_else(|| from_now(duration(text).ok()?));
    let time = time
        .ok_or("expected a duration such as 30d, a date, or a time such as 2030-01-31T12:00:00Z")?;
    Ok(format!("{time:.3}"))
}

/// The items of a flag with commas, if it was given. `''` is the empty list.
pub fn list(items: &Option<Vec<String>>) -> Option<Vec<&str>> {
    Some(items.as_ref()?.iter().map(|item| item.trim()).filter(|item| !item.is_empty()).collect())
}

/// `key=value`
pub fn label(text: &str) -> Parsed<(String, String)> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

/// One or more terms of a selector. An empty one is most likely an unset shell variable, and
/// must not come to mean every agent.
pub fn selector(text: &str) -> Parsed<String> {
    match text.split(',').any(|term| term.trim().is_empty()) {
        true => Err("expected terms such as role=web, zone!=eu, canary or !canary".into()),
        false => Ok(text.into()),
    }
}

/// The one selector that repeats of `--label` add up to, if there were any.
pub fn joined(terms: &[String]) -> Option<String> {
    Some(terms.join(",")).filter(|terms| !terms.is_empty())
}

/// The text in a file that a command line names.
pub fn file(path: &str) -> Parsed<String> {
    let text = std::fs::File::open(path).and_then(read);
    text.map_err(|error| format!("cannot read {path}: {error}"))
}

fn read(source: impl Read) -> std::io::Result<String> {
    const MAX_BYTES: u64 = 64 << 20;
    std::io::read_to_string(source.take(MAX_BYTES))
}

/// JSON, `@FILE`, or `-` for standard input. It is passed on as written, so numbers keep their digits.
pub fn json(text: &str) -> Parsed<Box<RawValue>> {
    let json = match (text, text.strip_prefix('@')) {
        ("-", _) => {
            read(std::io::stdin()).map_err(|e| format!("cannot read standard input: {e}"))?
        }
        (_, Some(path)) => file(path)?,
        _ => text.to_owned(),
    };
    serde_json::from_str(json.trim_start_matches('\u{feff}')).map_err(|error| {
        format!(r#"not JSON ({error}); in a shell, quote it like '{{"service": "web"}}'"#)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_add_up_their_parts() {
        assert_eq!(duration("1h30m"), Ok(Duration::from_secs(5400)));
        assert_eq!(duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(duration("0"), Ok(Duration::ZERO));
        for wrong in ["", "h", "1.5h", "-1s", "1h30", "1y", "1é", "99999999999999999w"] {
            assert!(duration(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn sizes_tell_binary_from_decimal() {
        assert_eq!((bytes("2KiB"), bytes("2kB"), bytes("2")), (Ok(2048), Ok(2000), Ok(2)));
        assert!(bytes("99999999999TiB").is_err());
    }

    #[test]
    fn a_moment_is_a_time_a_date_or_a_span() {
        assert_eq!(moment("2030-01-31").unwrap(), "2030-01-31T00:00:00.000Z");
        assert_eq!(moment("2030-01-31T12:00:00+01:00").unwrap(), "2030-01-31T11:00:00.000Z");
        assert!(moment("1h").unwrap() > moment("1m").unwrap());
        assert!(past_moment("1h").unwrap() < past_moment("1m").unwrap());
        assert!(moment("soon").is_err());
    }
}
