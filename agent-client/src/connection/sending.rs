//! What a connection sends, and in which order.

use std::time::{Duration, Instant};

use lanyard_protocol::{Catalog, CommandRef, Events, Message, Output};

use super::{BATCH_BYTES, Connection};
use crate::{
    Failure, Refusal, Stage,
    catalog::Listing,
    commands::Commands,
    ledger::Ledger,
    outbox::{Batch, Outbox, record},
    outcome::Report,
    output::Update,
};

/// A command that ends within this long costs the hub no write for its start.
const START_DELAY: Duration = Duration::from_millis(5);

impl Connection {
    /// A command's start goes before the events that its handler emitted. Its result goes after
    /// them, unless those have to wait. Output goes last. Says when more will be due.
    pub(super) fn send_waiting(
        &mut self,
        outbox: &Outbox,
        ledger: &Ledger,
        commands: &Commands,
    ) -> Result<Option<Instant>, Failure> {
        if let Some(offer) = self.offer.renew(commands) {
            self.send(&offer);
        }
        if ledger.oldest_start().is_some_and(|start| start.elapsed() >= START_DELAY) {
            self.send_starts(ledger);
        }
        // On the wire, an event takes at most a tenth more than its record.
        let batch_bytes = BATCH_BYTES.min(self.max_payload() / 8 * 7);
        let had_room = self.has_room();
        while self.has_room() && self.in_flight.has_room() {
            let batch = outbox.next_batch(batch_bytes);
            match batch.map_err(|error| Failure::new(Stage::Connection, error.to_string()))? {
                Some(batch) => {
                    self.send_starts(ledger);
                    self.send_batch(&batch, outbox);
                }
                None => break,
            }
        }
        while had_room && let Some(report) = ledger.next_report() {
            self.send_report(&report);
            if !self.has_room() {
                break;
            }
        }
        let output = self.send_output(ledger);
        Ok(ledger.oldest_start().map(|start| start + START_DELAY).into_iter().chain(output).min())
    }

    fn send_report(&mut self, report: &Report) {
        if let Some(progress) = report.progress().filter(|_| self.additions.output) {
            self.send(&Message::Progress(progress.message(report.id())));
        }
        self.send(&report.message(self.additions.output));
    }

    /// Says when more will be due, unless the socket has to drain first.
    fn send_output(&mut self, ledger: &Ledger) -> Option<Instant> {
        while self.has_room() {
            let Some((id, update)) = ledger.outputs.take(self.max_payload().max(1)) else {
                return ledger.outputs.due();
            };
            self.send_starts(ledger);
            if let Update::Progress(progress) = &update {
                self.send(&Message::Progress(progress.message(&id)));
            }
            // If the command has just ended on another thread, its result stands for its start.
            while let Some(report) = ledger.next_report() {
                self.send_report(&report);
            }
            if let Update::Output(piece) = &update {
                self.send(&Message::Output(Output::new(&id, piece.at, &piece.data, piece.stderr)));
            }
        }
        None
    }

    /// If `welcome` asked for it.
    pub(crate) fn send_catalog(&mut self, listing: &Listing) {
        match listing.commands.len() {
            _ if !self.lacks_catalog => {}
            size if size > self.max_payload() => tracing::warn!(
                "the catalogue is not sent: it takes {size} bytes, and the hub's frames take {}",
                self.max_frame_bytes
            ),
            _ => self.send(&Message::Catalog(Catalog::new(&listing.commands))),
        }
    }

    fn send_starts(&mut self, ledger: &Ledger) {
        while let Some(id) = ledger.next_start() {
            if self.knows_slots() {
                self.send(&Message::Started(CommandRef::new(&id)));
            }
        }
    }

    fn send_batch(&mut self, batch: &Batch, outbox: &Outbox) {
        let mut records = &batch.records[..];
        let mut items = Vec::with_capacity((batch.last - batch.first + 1) as usize);
        items.extend(std::iter::from_fn(|| record::read(&mut records)));
        let refusal = match &items[..] {
            [] => Refusal::new("spool_damaged", "the event could not be read back from the spool"),
            // Queued before this hub had stated its limit.
            [only] if only.name.len() + only.data.len() > self.max_payload() => {
                let reason = format!("the hub's frames take {} bytes", self.max_frame_bytes);
                Refusal::new("too_large", &reason)
            }
            _ => {
                self.send(&Message::Events(Events::new(batch.stream, batch.first, items)));
                return self.in_flight.sent(batch);
            }
        };
        tracing::warn!("{} of this agent's events were {refusal}", batch.last - batch.first + 1);
        self.in_flight.unsendable(batch, refusal);
        outbox.settle_with(|pending| self.in_flight.settle(pending));
    }
}
