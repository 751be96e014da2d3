//! Reads commands' output with a cursor, from whichever node answers.

use lanyard_tests::{Value, text};

use super::{
    client::Client,
    history::{Piece, Transcript},
};

/// With `live` it follows until the hub says that the output is complete. Otherwise it takes what
/// is stored.
pub async fn read(client: &Client, id: &str, job: u64, live: bool) -> Transcript {
    let (mut pieces, mut after) = (Vec::new(), String::new());
    loop {
        let path = format!("P/commands/{id}/output?wait={}{after}", u8::from(live));
        let page = client.get(&path).await;
        let items = page.items();
        pieces.extend(items.iter().map(piece));
        let is_over = if live { page.json["complete"] == true } else { items.is_empty() };
        if is_over {
            return Transcript { job, pieces };
        }
        after = format!("&after={}", text(&page.json["next"]));
    }
}

fn piece(json: &Value) -> Piece {
    let number = |value: &Value| value.as_u64().unwrap_or_else(|| panic!("a piece: {json}"));
    Piece {
        attempt: number(&json["attempt"]),
        skipped: number(&json["skipped_bytes"]) as usize,
        stderr: json["stream"] == "stderr",
        text: text(&json["text"]),
    }
}
