//! One request to a webhook's receiver, and what its answer means.

use std::time::Duration;

use reqwest::{Client, header};

use super::{signing::Secrets, target, throttling};
use crate::{
    base::{Network, Timestamp, text::clip},
    model::{Delivery, Webhook},
};

pub(super) const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Attempt {
    pub(super) delivery: Delivery,
    /// For how long the receiver asked to be left alone.
    pub(super) rest: Option<Duration>,
}

pub(super) async fn attempt(
    client: &Client,
    allowed: &[Network],
    webhook: &Webhook,
    secrets: &Secrets,
    mut delivery: Delivery,
    body: Vec<u8>,
) -> Attempt {
    let now = Timestamp::now().unix_ms() / 1000;
    let request = target::check(&webhook.url, allowed).map(|url| {
        client
            .post(url)
            .header(header::CONTENT_TYPE, "application/json")
            .header("webhook-id", &delivery.id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", secrets.sign(&delivery.id, now, &body))
            .body(body)
    });
    let mut rest = None;
    match async { request?.send().await.map_err(explain) }.await {
        Ok(mut response) => {
            let status = response.status();
            let error = (!status.is_success()).then(|| match status.is_redirection() {
                true => format!("the receiver answered {status}, and redirects are not followed"),
                false => format!("the receiver answered {status}"),
            });
            rest = throttling::rest_asked_for(status, response.headers());
            delivery.attempted(Some(status.as_u16()), error);
            // Reading a short answer to its end keeps the connection usable. None is kept or shown.
            if rest.is_none() && response.content_length().is_some_and(|length| length <= 16 << 10)
            {
                while let Ok(Some(_)) = response.chunk().await {}
            }
        }
        Err(why) => delivery.attempted(None, Some(why)),
    }
    Attempt { delivery, rest }
}

/// The innermost cause, which unlike the outer ones does not quote the URL.
fn explain(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return format!("no answer within {} seconds", ATTEMPT_TIMEOUT.as_secs());
    }
    let error = error.without_url();
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    clip(&causes.last().map(ToString::to_string).unwrap_or_default(), 400).to_owned()
}
