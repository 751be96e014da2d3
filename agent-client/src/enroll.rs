//! From an enrolment token to a saved credential.

use std::time::Duration;

use lanyard_protocol::EnrollmentToken;
use serde::Deserialize;

use crate::{
    Credential, CredentialFile, Endpoint, Error, Failure, Refusal, Stage,
    backoff::Backoff,
    credentials::{self, PENDING_KEY},
    dial::{self, Request, Trail},
    durable::off_thread,
    random, text,
};

const ATTEMPTS: u32 = 4;

/// What [`enroll`] did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Enrollment {
    /// The hub made an agent, and its credential is saved.
    #[non_exhaustive]
    Enrolled {
        /// The agent's id.
        id: String,
        /// The agent's name.
        name: String,
    },
    /// The file already held a credential, so nothing was sent.
    AlreadyEnrolled,
}

/// Trades an enrolment token (`lye_…`) for a credential of this machine's own, and saves that, with
/// the hub's URL, in `file`. It is safe to call at every start: it does nothing when the file has a
/// credential, and after a crash or a lost reply it gets the same agent again.
///
/// ```no_run
/// use lanyard_agent::{Agent, CredentialFile, Endpoint, enroll};
///
/// # async fn run(token: &str) -> Result<(), lanyard_agent::Error> {
/// let hub = Endpoint::new("https://hub.example.com")?;
/// let file = CredentialFile::new("/var/lib/myapp/credential");
/// enroll(&hub, token, "web-1", &file).await?;
/// let agent = Agent::builder(hub, file).connect().await?;
/// # Ok(()) }
/// ```
pub async fn enroll(
    hub: &Endpoint,
    token: &str,
    name: &str,
    file: &CredentialFile,
) -> Result<Enrollment, Error> {
    if on_file(file, is_enrolled).await? {
        return Ok(Enrollment::AlreadyEnrolled);
    }
    enroll_afresh(hub, token, name, file).await
}

/// As [`enroll`], whatever `file` holds. A credential there stays until the new one replaces it.
pub async fn enroll_afresh(
    hub: &Endpoint,
    token: &str,
    name: &str,
    file: &CredentialFile,
) -> Result<Enrollment, Error> {
    let token: EnrollmentToken = credentials::parse("LANYARD_ENROLLMENT_TOKEN", token)?;
    hub.check()?;
    let key = on_file(file, pending_key).await?;
    // Another name is another request, as when an image with a pending key is cloned.
    let key = format!("{key}-{:08x}", crc32fast::hash(name.as_bytes()));

    let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(10));
    let mut attempt = 1;
    let minted = loop {
        match request(hub, &token, name, &key).await {
            Err(Error::Unreachable(failure)) if attempt < ATTEMPTS => {
                tracing::warn!("cannot enrol yet: {failure}");
                tokio::time::sleep(backoff.after(&failure)).await;
                attempt += 1;
            }
            outcome => break outcome?,
        }
    };

    let credential = Credential::new(&minted.token, &minted.hmac_secret)?;
    let variables = hub.variables();
    on_file(file, move |file| {
        let mut contents = file.read_or_empty()?;
        for (name, value) in variables {
            contents.set(name, value.as_deref());
        }
        contents.set_credentials(&credential.into());
        contents.set(PENDING_KEY, None);
        file.write(contents)
    })
    .await?;
    let (id, name) = (text::printable(&minted.id), text::printable(&minted.name));
    Ok(Enrollment::Enrolled { id, name })
}

async fn on_file<T: Send + 'static>(
    file: &CredentialFile,
    work: impl FnOnce(&CredentialFile) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let file = file.clone();
    off_thread(move || work(&file)).await
}

/// A damaged credential is an error: it may be repairable, so it is never overwritten.
fn is_enrolled(file: &CredentialFile) -> Result<bool, Error> {
    let contents = file.read_or_empty()?;
    if contents.has_credential() { contents.credentials().map(|_| true) } else { Ok(false) }
}

/// Writing it also proves, before a use is spent, that the credential can be saved.
fn pending_key(file: &CredentialFile) -> Result<String, Error> {
    let mut contents = file.read_or_empty()?;
    let saved = contents.get(PENDING_KEY).filter(|key| key.bytes().all(|b| b.is_ascii_hexdigit()));
    let key = match saved {
        Some(key) => key.to_owned(),
        None => hex::encode(random::bytes::<32>()?),
    };
    contents.set(PENDING_KEY, Some(&key));
    file.write(contents).map(|()| key)
}

#[derive(Deserialize)]
struct Minted {
    id: String,
    name: String,
    token: String,
    hmac_secret: String,
}

async fn request(
    hub: &Endpoint,
    token: &EnrollmentToken,
    name: &str,
    key: &str,
) -> Result<Minted, Error> {
    let request = Request {
        method: "POST",
        path: "/v1/enroll",
        headers: &[
            ("Content-Type", "application/json"),
            ("Idempotency-Key", key),
            ("Connection", "close"),
        ],
        body: &serde_json::json!({ "name": name }).to_string(),
    };
    let answer = dial::exchange(hub, &request, token.expose(), &mut Trail::default()).await;
    let (_, response) = answer.map_err(Error::Unreachable)?;
    if let (200..300, Ok(minted)) = (response.status, serde_json::from_slice(&response.body)) {
        return Ok(minted);
    }
    let problem = match (response.status, response.code()) {
        (201, _) => "the hub's answer was cut short".to_owned(),
        (400..429, Some(code)) => {
            return Err(Error::Refused(Refusal::new(code, response.detail())));
        }
        _ => response.explain(),
    };
    let failure = Failure::new(Stage::Upgrade, problem).retry_after(response.retry_after());
    Err(Error::Unreachable(failure))
}
