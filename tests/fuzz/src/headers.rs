//! Nothing that a client writes changes the address that its proxy gives.

use std::time::Duration;

use lanyard_hub::{
    Network,
    fuzzing::{HeaderMap, login_cookie, origin, rest_after_429},
};

fn header(name: &'static str, value: &[u8]) -> Option<HeaderMap> {
    let mut headers = HeaderMap::new();
    headers.insert(name, value.try_into().ok()?);
    Some(headers)
}

pub fn check(input: &[u8]) {
    if let Some(range) = str::from_utf8(input).ok().and_then(|it| it.parse::<Network>().ok()) {
        assert_eq!(range.to_string().parse::<Network>().ok(), Some(range));
    }
    let Some(cookie) = header("cookie", input) else { return };
    assert!(login_cookie(&cookie).is_none_or(|value| !value.contains(';')));

    let rest = header("retry-after", input).and_then(|headers| rest_after_429(&headers));
    assert!((Duration::from_secs(1)..=Duration::from_secs(3600)).contains(&rest.expect("a rest")));

    let (peer, proxies) = ([10, 0, 0, 1].into(), ["10.0.0.0/8".parse().expect("a range")]);
    for (name, appended) in [("x-forwarded-for", ", 192.0.2.7"), ("forwarded", ", for=192.0.2.7")] {
        origin(&header(name, input).expect("a value"), peer, &proxies);
        let headers = header(name, &[input, appended.as_bytes()].concat()).expect("a value");
        assert_eq!(origin(&headers, peer, &proxies).0, Some([192, 0, 2, 7].into()));
    }
}
