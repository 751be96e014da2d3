//! `lanyard authority`

use serde_json::json;

use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
};

pub async fn run(api: &Api, out: Output) -> Result {
    let certificate = ca_cert(api).await?.ok_or_else(|| {
        Failure::new("this hub has no authority of its own, since it runs without --tls-auto")
    })?;
    let body = certificate.as_bytes().chunks(64).map(|line| String::from_utf8_lossy(line).into());
    let mut pem = vec!["-----BEGIN CERTIFICATE-----".to_owned()];
    pem.extend(body.chain(["-----END CERTIFICATE-----".to_owned()]));
    out.result(&json!({ "ca_cert": certificate }), &pem)
}

/// The value of `LANYARD_CA_CERT`, for a hub with `--tls-auto`.
pub async fn ca_cert(api: &Api) -> Result<Option<String>> {
    if !api.is_secure()? {
        return Ok(None);
    }
    match api.hub(&["v1", "authority"]).get().await {
        // It goes into files that people hand to a shell.
        Ok(answer) => Ok(answer["ca_cert"].as_str().filter(|it| is_base64(it)).map(str::to_owned)),
        Err(failure) if failure.is_hub_too_old() => Ok(None),
        Err(failure) => Err(failure),
    }
}

fn is_base64(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
}
