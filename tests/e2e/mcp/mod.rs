//! The hub as an MCP server. `operators::routes` says who may use each tool.

mod calls;
mod cli;
mod clients;
mod conformance;
mod listing;
mod reading;
mod transport;

use lanyard_tests::{Api, EventStream, Hub, Reply, Request, Value, json, text};

pub const FIND: &str = "lanyard_find_agents";
pub const EVENTS: &str = "lanyard_read_events";
pub const READ: &str = "lanyard_read_command";
pub const CANCEL: &str = "lanyard_cancel_command";
const REVISION: &str = "2026-07-28";

/// Makes `request` a message of the current revision.
pub fn message(request: Request, method: &str, mut params: Value) -> Request {
    params["_meta"]["io.modelcontextprotocol/protocolVersion"] = REVISION.into();
    params["_meta"]["io.modelcontextprotocol/clientCapabilities"] = json!({});
    let request = match params["name"].as_str() {
        Some(name) => request.header("mcp-name", name),
        None => request,
    };
    accepting(request)
        .header("mcp-protocol-version", REVISION)
        .header("mcp-method", method)
        .json(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
}

fn accepting(request: Request) -> Request {
    request.header("accept", "application/json, text/event-stream")
}

fn post(api: &Api) -> Request {
    api.request("POST", "P/mcp")
}

pub fn call(api: &Api, tool: &str, arguments: Value) -> Request {
    message(post(api), "tools/call", json!({"name": tool, "arguments": arguments}))
}

/// A call that asks for progress, once it is waiting. Returns its command's id too.
async fn waiting_call(api: &Api, tool: &str, arguments: Value) -> (EventStream, String) {
    let params = json!({"name": tool, "arguments": arguments, "_meta": {"progressToken": "p"}});
    let mut stream = message(post(api), "tools/call", params).query("wait", "300").stream().await;
    let words = text(&next(&mut stream).await["params"]["message"]);
    let id = words[words.find("cmd_").expect(&words)..].trim_end_matches('.').to_owned();
    (stream, id)
}

async fn next(stream: &mut EventStream) -> Value {
    stream.next().await.expect("another message").data
}

/// What the tool answered, which must be an error or not as `is_error` says.
#[track_caller]
fn content(message: &Value, is_error: bool) -> Value {
    let result = &message["result"];
    assert_eq!(result["isError"], is_error, "{message}");
    let as_text: Value = text(&result["content"][0]["text"]).parse().unwrap();
    assert_eq!(as_text, result["structuredContent"]);
    as_text
}

#[track_caller]
pub fn answered(reply: &Reply) -> Value {
    content(&reply.ok(), false)
}

#[track_caller]
pub fn failed(reply: &Reply) -> Value {
    content(&reply.ok(), true)
}

/// All pages of them.
async fn tools(api: &Api) -> Vec<Value> {
    let (mut tools, mut params) = (Vec::new(), json!({}));
    loop {
        let page = message(post(api), "tools/list", params).await.ok();
        tools.extend(page["result"]["tools"].as_array().expect("a list").iter().cloned());
        let Some(cursor) = page["result"]["nextCursor"].as_str() else { return tools };
        params = json!({"cursor": cursor});
    }
}

pub fn names(tools: &[Value]) -> Vec<String> {
    tools.iter().map(|tool| text(&tool["name"])).collect()
}

/// A key named `assistant` that may read, and send `commands`.
async fn assistant(hub: &Hub, commands: &[&str]) -> Api {
    let body = json!({
        "name": "assistant", "role": "member", "project": "default", "allowed_commands": commands,
    });
    hub.with_key(&text(&hub.post("/v1/api-keys", body).await.expect(201)["key"]))
}
