//! `lanyard projects` and `lanyard status`

use serde_json::json;

use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
    policy::PolicyFlags,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a project
    Add {
        /// Its name in URLs and in --project: a-z, 0-9, - and _
        slug: String,
        /// Its name for people
        #[arg(long)]
        name: Option<String>,
    },
    /// List the projects that you can see
    List,
    /// Show a project and its default policy
    Show {
        /// [default: the one in --project]
        slug: Option<String>,
    },
    /// Rename a project, or change the policy that its agents fall back on
    Edit {
        /// [default: the one in --project]
        slug: Option<String>,
        /// Its name for people
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        policy: Box<PolicyFlags>,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let all = api.hub(&["v1", "projects"]);
    let one =
        |slug: Option<String>| api.hub(&["v1", "projects", slug.as_deref().unwrap_or(api.slug())]);
    match command {
        Command::Add { slug, name } => {
            let project = all.fields(json!({ "slug": slug, "name": name })).post().await?;
            out.result(&project, &[format!("Created {slug}. Work in it with --project {slug}.")])
        }
        Command::List => {
            let columns = [("SLUG", "/slug"), ("NAME", "/name"), ("CREATED", "/created_at")];
            out.table(all.list(None).await?, &columns, "You are in no project.")
        }
        Command::Show { slug } => out.details(&one(slug).get().await?),
        Command::Edit { slug, name, policy } => {
            let route = one(slug);
            let policy = policy.apply(&route.get().await?["policy"])?;
            if name.is_none() && policy.is_none() {
                return Err(Failure::usage("say what to change; see --help"));
            }
            out.details(&route.fields(json!({ "name": name, "policy": policy })).patch().await?)
        }
    }
}

pub async fn status(api: &Api, out: Output) -> Result {
    api.hub(&["readyz"]).get().await?;
    let mut status = api.project(&["fleet"]).get().await?;
    let counts = ["agents", "online", "frozen", "revoked", "expired", "flagged"];
    let counts = counts.map(|name| format!("{name} {}", status[name])).join(", ");
    let url = api.public_url()?;
    let lines =
        [format!("The hub at {url} is ready."), format!("Project {}: {counts}.", api.slug())];
    if let Some(fields) = status.as_object_mut() {
        fields.extend([("url".into(), url.into()), ("project".into(), api.slug().into())]);
    }
    out.result(&status, &lines)
}
