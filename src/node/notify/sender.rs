//! Bringing one receiver from its place in the chain to the end.

use std::{ops::ControlFlow, path::PathBuf, time::Instant};

use lazaret_format::{Entry, Hash, History, Kind};
use serde_json::{Value, json};

use super::{
    message::Message,
    post::{Failure, Poster},
    settings::{Receiver, Style},
    slack::Digest,
};
use crate::{
    Error, Result, View,
    env::files,
    ledger::log::{Log, Order},
    node::Node,
};

/// So many are read at a time, and may be sent again after a crash.
const MESSAGES_PER_ROUND: usize = 100;
/// Slack hears of this many entries only after a longer pause, since they come from an import, which pauses too.
const BULK_ENTRIES: u64 = 100;
const BULK_GATHERS: u32 = 6;
/// However busy the ledger, a message waits for no more than so many of its pauses.
const PAUSES_MAX: u32 = 12;
const BULK_PAUSES_MAX: u32 = 60;

/// Entries that wait to become one Slack message.
struct Gathering {
    digest: Digest,
    /// The first entry that has not been read.
    end: u64,
    /// Refusals never pause, so they are not counted here, and prolong no wait.
    acts: u64,
    began: Instant,
    grew: Instant,
    /// A message that has been tried is sent again unchanged.
    is_closed: bool,
}

pub(super) struct Sender<'a> {
    node: &'a Node,
    receiver: &'a Receiver,
    poster: Poster,
    /// Holds `next`, as of the last message that was taken.
    file: PathBuf,
    /// The first entry that the receiver may not have heard of.
    pub next: u64,
    gathering: Option<Gathering>,
}

impl<'a> Sender<'a> {
    pub fn new(node: &'a Node, receiver: &'a Receiver, size: u64) -> Result<Self> {
        let file = node.ledger().folder().join(&format!("notified-{}", receiver.id));
        let stored = || {
            let damaged = |_| {
                Error::damaged(format!(
                    "{} should hold the index of the next entry to send; write one in it",
                    file.display()
                ))
            };
            files::read_text(&file, 64)?.trim().parse::<u64>().map_err(damaged)
        };
        let next = if file.exists() { stored()?.min(size) } else { size };
        let sender = Self { node, receiver, poster: Poster::new(receiver)?, file, next, gathering: None };
        sender.save().map(|()| sender)
    }

    fn save(&self) -> Result<()> {
        files::write(&self.file, files::SECRET, format!("{}\n", self.next).as_bytes())
    }

    pub fn step(&mut self) -> Result<(), Failure> {
        let view = self.node.ledger().view()?;
        match self.receiver.style {
            Style::Json => self.send_each(&view),
            Style::Slack => self.gather(&view),
        }
    }

    /// The next few messages from `first` on, and where the search for them ended.
    fn read(&self, view: &View, first: u64) -> Result<(Vec<(Message, Hash)>, u64)> {
        let (mut messages, mut end) = (Vec::new(), view.size().max(first));
        view.scan(first..end, &self.receiver.kinds, Order::OldestFirst, &mut |entry: &Entry| {
            messages.push((Message::of(view, entry, self.node.redactor())?, entry.citation().digest));
            if messages.len() < MESSAGES_PER_ROUND {
                return Ok(ControlFlow::Continue(()));
            }
            end = entry.index() + 1;
            Ok(ControlFlow::Break(()))
        })?;
        Ok((messages, end))
    }

    fn post(&self, id: String, body: &Value) -> Result<(), Failure> {
        self.poster.post(self.node, self.receiver, &id, body)
    }

    fn send_each(&mut self, view: &View) -> Result<(), Failure> {
        while self.next < view.size() && !self.node.is_stopping() {
            let ((messages, end), first) = (self.read(view, self.next)?, self.next);
            let sent = messages.iter().try_for_each(|(message, digest)| {
                let event = &message.event;
                let body = json!({ "type": format!("lazaret.{}", event.kind), "timestamp": event.time, "data": message });
                // The digest tells apart two entries that a restored backup gave one index.
                self.post(format!("msg_{}_{digest:.16}", event.index), &body).map(|()| self.next = event.index + 1)
            });
            if self.next > first {
                self.save()?;
            }
            sent?;
            self.next = end;
        }
        Ok(())
    }

    fn gather(&mut self, view: &View) -> Result<(), Failure> {
        let now = Instant::now();
        let fresh = || Gathering {
            digest: Digest::default(),
            end: self.next,
            acts: 0,
            began: now,
            grew: now,
            is_closed: false,
        };
        let mut gathering = self.gathering.take().unwrap_or_else(fresh);
        while gathering.end < view.size() && !gathering.is_closed && !self.node.is_stopping() {
            let messages;
            (messages, gathering.end) = self.read(view, gathering.end)?;
            for (message, _) in messages {
                gathering.digest.add(&message);
                if message.event.kind != Kind::Refused.name() {
                    (gathering.acts, gathering.grew) = (gathering.acts + 1, now);
                }
            }
        }
        if gathering.digest.is_empty() {
            self.next = gathering.end;
            return Ok(());
        }
        let (pause, pauses_max) = match gathering.acts {
            ..BULK_ENTRIES => (self.receiver.gather, PAUSES_MAX),
            _ => (self.receiver.gather * BULK_GATHERS, BULK_PAUSES_MAX),
        };
        gathering.is_closed |= now - gathering.grew >= pause || now - gathering.began >= pause * pauses_max;
        let (end, body) = (
            gathering.end,
            gathering.is_closed.then(|| gathering.digest.body(&view.governance().policy().origin)),
        );
        self.gathering = Some(gathering);
        let Some(body) = body else { return Ok(()) };
        self.post(format!("msg_{}_{end}", self.next), &body)?;
        (self.next, self.gathering) = (end, None);
        Ok(self.save()?)
    }
}
