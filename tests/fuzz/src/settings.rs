//! A hub's URL, proxies, certificates, and the values of flags.

#[allow(dead_code, reason = "the rest of it reads files")]
#[path = "../../../hub/src/cli/parse.rs"]
mod parse;

use lanyard_settings::{Proxy, Url, certificates};

pub fn check(input: &[u8]) {
    if let Ok(found) = certificates::parse(input) {
        assert!(!found.is_empty());
    }
    let _ = certificates::parse_key(input);
    let Ok(text) = str::from_utf8(input) else { return };

    if let Ok(found) = certificates::from_base64(text) {
        assert_eq!(certificates::from_base64(&certificates::to_base64(&found)), Ok(found));
    }
    if let Ok(url) = Url::of_hub(text) {
        let for_headers = format!("{}{}", url.authority(), url.prefix);
        assert!(!for_headers.contains(|c: char| c.is_ascii_control() || c == ' '));
        let again = Url::of_hub(&format!("{url}/v1/connect")).expect("it can be read again");
        assert_eq!(again, url);
    }
    let proxy = Proxy::parse("HTTPS_PROXY", &format!("http://user:{text}@proxy.test:3128"));
    assert_eq!(proxy.expect("any password will do").url.host_and_port(), "proxy.test:3128");
    let hub = Url::of_hub("https://hub.corp.test").expect("a URL");
    let _ = Proxy::for_hub(&hub, |_| Some(text.into()));

    if let Ok(span) = parse::duration(text) {
        assert_eq!(parse::duration(&format!("{}ms", span.as_millis())), Ok(span));
    }
    if let Ok(size) = parse::bytes(text) {
        assert_eq!(parse::bytes(&size.to_string()), Ok(size));
    }
    let _ = parse::moment(text);
}
