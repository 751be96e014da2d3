//! Reads Server-Sent Events.

use serde_json::Value;

use crate::within;

#[derive(Debug)]
pub struct EventStream {
    response: reqwest::Response,
    unread: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct ServerEvent {
    pub id: Option<String>,
    /// The `event:` field.
    pub kind: Option<String>,
    pub data: Value,
}

impl EventStream {
    pub(crate) fn new(response: reqwest::Response) -> Self {
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self { response, unread: Vec::new() }
    }

    /// The next event that has data, or `None` once the stream has ended.
    pub async fn next(&mut self) -> Option<ServerEvent> {
        within("a server-sent event", async {
            let (mut event, mut data) = (ServerEvent::default(), String::new());
            loop {
                let line = self.line().await?;
                let (field, value) = line.split_once(':').unwrap_or((&line, ""));
                let value = value.strip_prefix(' ').unwrap_or(value);
                match field {
                    "id" => event.id = Some(value.into()),
                    "event" => event.kind = Some(value.into()),
                    "data" => data.extend([value, "\n"]),
                    _ if line.is_empty() && !data.is_empty() => {
                        event.data = serde_json::from_str(&data).expect(&data);
                        return Some(event);
                    }
                    _ => {}
                }
            }
        })
        .await
    }

    async fn line(&mut self) -> Option<String> {
        let mut searched = 0;
        loop {
            if let Some(at) = self.unread[searched..].iter().position(|byte| *byte == b'\n') {
                let rest = self.unread.split_off(searched + at + 1);
                let line =
                    String::from_utf8(std::mem::replace(&mut self.unread, rest)).expect("UTF-8");
                return Some(line.trim_end_matches(['\r', '\n']).into());
            }
            searched = self.unread.len();
            self.unread.extend(self.response.chunk().await.ok()??);
        }
    }
}
