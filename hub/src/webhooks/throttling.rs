//! The ways in which a receiver asks for fewer requests.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use reqwest::{
    StatusCode,
    header::{DATE, HeaderMap, RETRY_AFTER},
};

const SHORTEST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(3600);

/// How long to send nothing after this answer, if it asks for a stop at all.
pub(super) fn rest_asked_for(status: StatusCode, headers: &HeaderMap) -> Option<Duration> {
    let is_overloaded_or_gone = matches!(status.as_u16(), 410 | 429 | 502 | 503 | 504);
    let asks = !status.is_success() && (is_overloaded_or_gone || headers.contains_key(RETRY_AFTER));
    asks.then(|| retry_after(headers).unwrap_or_default().clamp(SHORTEST, LONGEST))
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let asked = text(RETRY_AFTER)?;
    if let Ok(seconds) = asked.parse::<f64>() {
        return Duration::try_from_secs_f64(seconds.min(LONGEST.as_secs_f64())).ok();
    }
    // By the receiver's own clock, if it shows it.
    let now = text(DATE).and_then(date).unwrap_or_else(SystemTime::now);
    date(asked)?.duration_since(now).ok()
}

/// HTTP's three forms, and those of mail and RFC 3339, which date libraries make by default.
fn date(text: &str) -> Option<SystemTime> {
    let other = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).or(text.parse());
    httpdate::parse_http_date(text).ok().or_else(|| {
        Some(UNIX_EPOCH + Duration::from_secs(other().ok()?.as_second().try_into().ok()?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rest(status: u16, retry_after: Option<&str>) -> Option<u64> {
        let mut headers = HeaderMap::new();
        headers.insert(DATE, "Sun, 06 Nov 1994 08:49:00 GMT".parse().unwrap());
        headers.extend(retry_after.map(|value| (RETRY_AFTER, value.parse().unwrap())));
        rest_asked_for(status.try_into().unwrap(), &headers).map(|rest| rest.as_secs())
    }

    #[test]
    fn retry_after_is_read_in_each_form() {
        for form in [
            "37",
            "37.5",
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
            "Sun, 6 Nov 1994 09:49:37 +0100",
            "1994-11-06T08:49:37Z",
        ] {
            assert_eq!(rest(500, Some(form)), Some(37), "{form}");
        }
        assert_eq!(rest(429, Some("99999999999999999999999")), Some(3600));
    }

    #[test]
    fn a_stop_without_a_usable_time_lasts_a_second() {
        for form in ["0", "-5", "soon", "Sat, 05 Nov 1994 08:49:37 GMT"] {
            assert_eq!(rest(429, Some(form)), Some(1), "{form}");
        }
        assert_eq!([410, 429, 502, 503, 504].map(|status| rest(status, None)), [Some(1); 5]);
        assert_eq!([rest(500, None), rest(202, Some("60"))], [None, None]);
    }
}
