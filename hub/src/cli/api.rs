//! Requests to the hub's HTTP API.

use std::{
    cell::RefCell,
    path::{Path, PathBuf},
    rc::Rc,
    time::Duration,
};

use reqwest::{Method, Response, StatusCode, header};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    connection::Connection,
    failure::{Exit, Failure, Result},
    options::Options,
    output::Listing,
};

/// For an answer, on top of the time that the hub was asked to wait.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(45);
/// Below the idle time-outs of common proxies.
pub const LONGEST_POLL: Duration = Duration::from_secs(25);
const PAGE: usize = 1000;

pub struct Api {
    options: Options,
    data_dir: Option<PathBuf>,
    connection: RefCell<Option<Rc<Connection>>>,
}

impl Api {
    pub fn new(options: &Options, data_dir: Option<&Path>) -> Result<Self> {
        let connection = RefCell::new(Some(Rc::new(Connection::find(options, data_dir)?)));
        Ok(Self { options: options.clone(), data_dir: data_dir.map(Path::to_owned), connection })
    }

    /// A route by its path's segments, such as `["v1", "projects"]`.
    pub fn hub(&self, segments: &[&str]) -> Request<'_> {
        Request {
            api: self,
            segments: segments.iter().map(|segment| (*segment).to_owned()).collect(),
            query: Vec::new(),
            body: None,
            idempotency_key: None,
            timeout: ANSWER_TIMEOUT,
        }
    }

    /// A route under the chosen project.
    pub fn project(&self, segments: &[&str]) -> Request<'_> {
        self.hub(&[&["v1", "projects", self.slug()], segments].concat())
    }

    pub fn slug(&self) -> &str {
        self.options.project.as_deref().unwrap_or("default")
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// `lanyard WORDS`, with the flags that led to this hub and project, for a person to copy.
    pub fn command_line(&self, words: &str) -> String {
        format!("lanyard {words}{}", self.options.as_typed)
    }

    /// Whether requests go out with the token that `lanyard login` saved.
    pub fn uses_saved_login(&self) -> Result<bool> {
        Ok(self.connection()?.is_saved_login)
    }

    /// The base URL to give to agents.
    pub fn public_url(&self) -> Result<String> {
        Ok(self.connection()?.public_url.clone())
    }

    pub fn is_secure(&self) -> Result<bool> {
        Ok(self.connection()?.base.scheme() == "https")
    }

    /// Whether the hub is on this machine, and known to be closed to all others.
    pub fn is_loopback_only(&self) -> Result<bool> {
        Ok(self.connection()?.is_loopback_only)
    }

    fn connection(&self) -> Result<Rc<Connection>> {
        let mut slot = self.connection.borrow_mut();
        let connection = match slot.take() {
            Some(connection) => connection,
            None => Rc::new(Connection::find(&self.options, self.data_dir.as_deref())?),
        };
        Ok(slot.insert(connection).clone())
    }
}

#[derive(Clone)]
#[must_use]
pub struct Request<'a> {
    api: &'a Api,
    segments: Vec<String>,
    query: Vec<(&'static str, String)>,
    body: Option<Vec<u8>>,
    idempotency_key: Option<String>,
    timeout: Duration,
}

impl Request<'_> {
    /// Sets a query parameter, if there is a value for it.
    pub fn query(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.query.extend(value.map(|value| (name, value.to_string())));
        self
    }

    /// Asks the hub to hold the request for `span`, or for [`LONGEST_POLL`] if that is shorter.
    pub fn wait(mut self, span: Duration) -> Self {
        let span = span.min(LONGEST_POLL);
        self.timeout += span;
        self.query("wait", Some(span.as_millis().div_ceil(1000)))
    }

    /// For work that takes the hub long.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    pub fn idempotency_key(mut self, key: &str) -> Self {
        self.idempotency_key = Some(key.into());
        self
    }

    /// The body, exactly as `value` serialises.
    pub fn body(mut self, value: &impl Serialize) -> Self {
        self.body = Some(serde_json::to_vec(value).expect("request bodies have string keys"));
        self
    }

    /// The body, from an object whose null fields are options that were not given.
    pub fn fields(self, mut object: Value) -> Self {
        object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, v| !v.is_null()));
        self.body(&object)
    }

    pub async fn get(&self) -> Result<Value> {
        self.json(Method::GET).await
    }

    pub async fn post(&self) -> Result<Value> {
        self.json(Method::POST).await
    }

    pub async fn patch(&self) -> Result<Value> {
        self.json(Method::PATCH).await
    }

    pub async fn delete(&self) -> Result {
        self.send(Method::DELETE).await.map(drop)
    }

    /// The items of a list, page after page, up to `limit`.
    pub async fn list(&self, limit: Option<usize>) -> Result<Listing> {
        let (mut items, mut after) = (Vec::new(), None::<String>);
        let limit = limit.unwrap_or(usize::MAX);
        loop {
            let room = (limit - items.len()).clamp(1, PAGE);
            let mut page =
                self.clone().query("limit", Some(room)).query("after", after).get().await?;
            items.append(page["items"].as_array_mut().ok_or_else(|| not_a_hub("no list"))?);
            after = page["next"].as_str().map(str::to_owned);
            if after.is_none() || items.len() >= limit {
                let is_cut = after.is_some() || items.len() > limit;
                items.truncate(limit);
                return Ok(Listing { items, is_cut });
            }
        }
    }

    /// The answer's JSON; an answer without a body reads as null.
    pub async fn json<T: DeserializeOwned>(&self, method: Method) -> Result<T> {
        self.read(&method, self.send(method.clone()).await?).await
    }

    /// The JSON of a response from [`send`](Self::send).
    pub async fn read<T: DeserializeOwned>(
        &self,
        method: &Method,
        response: Response,
    ) -> Result<T> {
        let body = response.bytes().await.map_err(|error| self.unreachable(method, error))?;
        serde_json::from_slice(if body.is_empty() { b"null" } else { &body }).map_err(|error| {
            not_a_hub(&format!("something other than the expected JSON ({error})"))
        })
    }

    /// A successful response, whose body is still to be read.
    pub async fn send(&self, method: Method) -> Result<Response> {
        let has_credential = self.api.connection()?.credential.is_some();
        match self.attempt(&method, false).await {
            Err(failure) if failure.code() != Some("unauthenticated") => Err(failure),
            // A proxy has dropped `Authorization`.
            Err(_) if has_credential => self.attempt(&method, true).await,
            Err(_) => Err(Failure::new(
                "no API key for this hub; set LANYARD_API_KEY or LANYARD_API_KEY_FILE, or run \
                 `lanyard login` (admin.key is used only for the hub that is running on its data directory)",
            )),
            success => success,
        }
    }

    async fn attempt(&self, method: &Method, in_own_header: bool) -> Result<Response> {
        // URLs cannot carry these, and leaving one out would name another route.
        if let Some(segment) = self.segments.iter().find(|s| matches!(s.as_str(), "" | "." | ".."))
        {
            return Err(Failure::usage(format!("{segment:?} cannot be looked up; give an id")));
        }
        let connection = self.api.connection()?;
        let mut url = connection.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(&self.segments);
        }
        let mut request =
            connection.http.request(method.clone(), url).query(&self.query).timeout(self.timeout);
        request = match &connection.credential {
            Some(credential) if in_own_header => request.header("x-api-key", credential.as_str()),
            Some(credential) => request.bearer_auth(credential.as_str()),
            None => request,
        };
        if let Some(key) = &self.idempotency_key {
            request = request.header("idempotency-key", key);
        }
        if let Some(body) = &self.body {
            request = request.header(header::CONTENT_TYPE, "application/json").body(body.clone());
        }
        let response = request.send().await.map_err(|error| self.unreachable(method, error))?;
        if response.status().is_success() {
            return Ok(response);
        }
        let failure = refusal(response).await;
        if failure.exit == Exit::Unavailable {
            self.api.connection.take();
        }
        if self.api.options.project.is_none() && failure.to_string().contains("no such project") {
            return Err(failure.about(
                "without --project, `default` is meant (`lanyard whoami` lists your projects)",
            ));
        }
        // The project is often not typed, and then it is the last thing that anyone suspects.
        if let [_, resource, slug, _, ..] = &self.segments[..]
            && resource == "projects"
            && failure.code() == Some("not_found")
        {
            return Err(failure.about(&format!("project {slug}")));
        }
        // Some routes take a password or a link instead, and then the refusal is about that.
        if connection.is_saved_login && failure.to_string().contains("This login has ended") {
            return Err(failure.about("the saved login, which `lanyard logout` forgets"));
        }
        Err(failure)
    }

    fn unreachable(&self, method: &Method, error: reqwest::Error) -> Failure {
        let connection = self.api.connection.take();
        let base = connection.as_ref().map(|connection| connection.base.to_string());
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |e| e.source());
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        if error.is_builder() {
            return Failure::usage(format!("cannot make that request: {cause}"));
        }
        let advice = match connection {
            Some(connection) if error.is_connect() => &connection.advice(&error),
            _ if !error.is_connect() && method != Method::GET => {
                "; the change may or may not have been made"
            }
            _ => "",
        };
        let base = base.unwrap_or_default();
        Failure::with(
            Exit::Unavailable,
            format!("no answer from the hub at {base}: {cause}{advice}"),
        )
    }
}

async fn refusal(response: Response) -> Failure {
    let status = response.status();
    let passing = status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
    let exit = if passing { Exit::Unavailable } else { Exit::Failed };
    match response.json::<Value>().await {
        Ok(problem) if problem["code"].is_string() && problem["detail"].is_string() => {
            Failure::problem(exit, problem)
        }
        _ => Failure::with(exit, not_a_hub(&status.to_string()).to_string()),
    }
}

fn not_a_hub(answer: &str) -> Failure {
    Failure::new(format!(
        "the server answered with {answer}, which is not a hub's answer; check the URL and any proxy in between"
    ))
}
