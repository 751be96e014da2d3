//! `/metrics`, in Prometheus's text format.

use std::sync::Arc;

use axum::{extract::State, http::header, response::IntoResponse};
use prometheus_client::{
    encoding::text,
    metrics::{
        family::Family,
        gauge::{ConstGauge, Gauge},
    },
    registry::Registry,
};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::HubWide,
};
use crate::{
    base::{Error, Metrics, Result},
    model::scope::MetricsRead,
    operators::database::Totals,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_metrics))
}

/// This node's metrics, for Prometheus
#[utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, body = String, content_type = "text/plain"))
)]
async fn show_metrics(
    State(app): State<Arc<App>>,
    _: HubWide<MetricsRead>,
) -> Result<impl IntoResponse> {
    let mut registry = registry(app.metrics.clone());
    let tasks = tokio::runtime::Handle::current().metrics().num_alive_tasks();
    registry.register("tasks", "Tasks on this node's runtime", ConstGauge::new(tasks as i64));
    add_queues(&app, &mut registry);
    add_totals(app.operators.database.totals().await?, &mut registry);
    let mut open_metrics = String::new();
    text::encode_registry(&mut open_metrics, &registry).map_err(Error::unavailable)?;
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        classic(&open_metrics),
    ))
}

fn add_queues(app: &App, r: &mut Registry) {
    let load = app.fleet.intake.load();
    let (jobs, bytes) = (ConstGauge::new(load.jobs as i64), ConstGauge::new(load.weight as i64));
    r.register("intake_jobs", "Frames and handshakes waiting for the next commit", jobs);
    r.register("intake_bytes", "The size of what is waiting for the next commit", bytes);
    let (cutoffs, changes) = app.operators.database.writes_waiting();
    let writes = Family::<_, Gauge>::default();
    for (kind, count) in [("cutoff", cutoffs), ("change", changes), ("bulk", load.requests)] {
        writes.get_or_create(&[("kind", kind)]).set(count as i64);
    }
    r.register("writes_waiting", "Writes waiting for their turn, by kind", writes);
}

fn add_totals(totals: Totals, r: &mut Registry) {
    let commands = Family::<_, Gauge>::default();
    commands.get_or_create(&[("state", "queued")]).set(totals.queued_commands);
    commands.get_or_create(&[("state", "sent")]).set(totals.sent_commands);
    r.register("commands_open", "Commands that have not ended, in the whole hub", commands);
    let messages = ConstGauge::new(totals.webhook_messages);
    r.register(
        "webhook_queue_messages",
        "Messages waiting for webhooks, in the whole hub",
        messages,
    );
    let bytes = ConstGauge::new(totals.event_bytes);
    r.register("event_log_bytes", "The size of the stored events, in the whole hub", bytes);
}

/// Takes the struct apart, so that a new instrument cannot be left out.
fn registry(metrics: Metrics) -> Registry {
    let Metrics {
        connections,
        handshakes_pending,
        handshakes,
        disconnects,
        frames_received,
        frames_sent,
        events_stored,
        refusals,
        commit_seconds,
        command_seconds,
        webhook_attempts,
    } = metrics;
    let mut r = Registry::with_prefix("lanyard");
    r.register("connections", "Agents connected to this node", connections);
    r.register("handshakes_pending", "Handshakes in progress", handshakes_pending);
    r.register("handshakes", "Handshakes, by outcome", handshakes.family);
    r.register("disconnects", "Connections that have ended, by reason", disconnects.family);
    r.register("frames_received", "Frames from agents", frames_received);
    r.register("frames_sent", "Frames to agents", frames_sent);
    r.register("events_stored", "Events committed", events_stored);
    r.register("refusals", "Frames and events that were not accepted, by reason", refusals.family);
    r.register("commit_seconds", "How long commits take", commit_seconds);
    r.register(
        "command_seconds",
        "From a command's creation to its stored result",
        command_seconds,
    );
    r.register("webhook_attempts", "Requests to webhooks, by outcome", webhook_attempts.family);
    r
}

/// The encoder writes OpenMetrics, where a counter is described without its `_total`. With it, this
/// is the older format, which every scraper reads.
fn classic(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    counters.fold(open_metrics.to_owned(), |text, name| {
        text.replace(&format!(" {name} "), &format!(" {name}_total "))
    })
}
