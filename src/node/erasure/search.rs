//! Where a ledger has one person's name.

use std::collections::BTreeSet;

use lazaret_format::{Body, Deliverer, Event, Hash, HiddenName, History, Kind, RefusalRecord, Subject};
use serde_json::Value;

use crate::{
    Log, Result,
    base::text::{counted, joined, shell_word},
    ledger::{
        heeding::{NAME_TO_ERASE, is_erasable, without_needed},
        permits::batch::{HiddenDetails, topic},
    },
    node::{Node, tokens},
};

const EXAMPLES_MAX: usize = 5;
const ALWAYS_LEFT: [&str; 2] = [
    "any mention in a reason, a note, evidence or an item sent for review, the names of hosts, and the subjects and consumers of requests; those are not searched",
    "earlier backups and exports, logs, and what was sent to webhooks; a backup that is restored loses the name once it has the newer entries",
];

#[derive(Default)]
pub(super) struct Found {
    name: String,
    /// The content to destroy.
    pub pieces: BTreeSet<Hash>,
    /// Those of the pieces that are the details of a batch of permits.
    pub details: Vec<Hash>,
    /// The name as governors gave it, when they asked to erase it.
    pub wishes: BTreeSet<Hash>,
    /// The entries that have the name itself.
    on_chain: BTreeSet<u64>,
    /// How many pieces no running node has, so that nobody knows whose they are.
    unread: u64,
}

impl Found {
    pub fn about(node: &Node, name: &str) -> Result<Self> {
        node.ledger().read(|view| {
            let mut found = Self { name: name.into(), ..Self::default() };
            (view as &dyn Log).each(0, Kind::ALL, |entry| found.take(node, entry))?;
            found.pieces = without_needed(view, found.pieces)?;
            Ok(found)
        })
    }

    /// Whether the text is the name, or a path through a folder of that name.
    fn is_in(&self, text: &str) -> bool {
        let has_folder =
            |path: &str| path.rsplit('/').skip(1).any(|folder| folder.eq_ignore_ascii_case(&self.name));
        text == self.name || text.lines().any(has_folder)
    }

    fn is_in_json(&self, value: &Value) -> bool {
        match value {
            Value::String(text) => self.is_in(text),
            Value::Array(items) => items.iter().any(|item| self.is_in_json(item)),
            Value::Object(members) => members.values().any(|member| self.is_in_json(member)),
            _ => false,
        }
    }

    fn is_in_details(&self, hidden: &HiddenName) -> bool {
        HiddenDetails::open(hidden).is_some_and(|details| details.texts().any(|text| self.is_in(text)))
    }

    /// A batch's details without this person's, unless that leaves none.
    pub fn details_without(&self, content: &[u8]) -> Result<Option<Vec<u8>>> {
        let Some(mut details) = HiddenDetails::read(content) else { return Ok(None) };
        details.hidden.retain(|hidden| !self.is_in_details(hidden));
        details.encode()
    }

    fn read(&mut self, node: &Node, digest: &Hash) -> Result<Option<Vec<u8>>> {
        let content = node.find_content(digest)?;
        self.unread += u64::from(content.is_none() && !node.ledger().content().is_erased(digest));
        Ok(content)
    }

    fn read_name(&mut self, node: &Node, digest: Option<Hash>) -> Result<Option<String>> {
        let content = digest.map(|digest| self.read(node, &digest)).transpose()?.flatten();
        Ok(content.and_then(|content| HiddenName::from_content(&content)).map(|hidden| hidden.name))
    }

    fn take(&mut self, node: &Node, entry: &Event) -> Result<()> {
        let body = entry.body();
        let is_subject = body
            .subjects()
            .iter()
            .any(|subject| matches!(subject, Subject::Actor(actor) if *actor == self.name));
        let is_excepted = body.terms().is_some_and(|terms| terms.actors.contains(&self.name));
        if is_subject || is_excepted || body.vouched_for().is_some_and(|vouched| *vouched == self.name) {
            self.on_chain.insert(entry.index());
        }
        match body {
            Body::Refused(batch) => self.take_refusals(node, entry, &batch.refusals),
            Body::Noted { topic, content } if is_erasable(topic) && topic != topic::ERASED => {
                self.take_note(node, topic, content)
            }
            _ => Ok(()),
        }
    }

    fn take_refusals(&mut self, node: &Node, entry: &Event, refusals: &[RefusalRecord]) -> Result<()> {
        match entry.statement().deliverer() {
            Some(Deliverer::Token(name)) if *name == self.name => _ = self.on_chain.insert(entry.index()),
            Some(Deliverer::Hidden(digest))
                if self.read_name(node, Some(*digest))?.as_ref() == Some(&self.name) =>
            {
                self.pieces.insert(*digest);
            }
            _ => {}
        }
        for (position, refusal) in refusals.iter().enumerate() {
            let beside = entry.statement().beside(position);
            let is_on_chain = refusal.request.actor() == Some(&self.name);
            let is_hidden = self.read_name(node, beside.actor)?.as_ref() == Some(&self.name);
            let place = self.read_name(node, beside.place)?;
            let is_their_place = place.is_some_and(|place| is_on_chain || is_hidden || self.is_in(&place));
            self.on_chain.extend(is_on_chain.then_some(entry.index()));
            self.pieces.extend(beside.actor.filter(|_| is_hidden));
            self.pieces.extend(beside.place.filter(|_| is_their_place));
        }
        Ok(())
    }

    fn take_note(&mut self, node: &Node, topic: &str, digest: &Hash) -> Result<()> {
        let Some(content) = self.read(node, digest)? else { return Ok(()) };
        if topic == NAME_TO_ERASE {
            let is_theirs = HiddenName::from_content(&content).is_some_and(|hidden| hidden.name == self.name);
            self.wishes.extend(is_theirs.then_some(*digest));
        } else if let Some(details) = HiddenDetails::read(&content) {
            if details.hidden.iter().any(|hidden| self.is_in_details(hidden)) && self.pieces.insert(*digest) {
                self.details.push(*digest);
            }
        } else if serde_json::from_slice(&content).is_ok_and(|note| self.is_in_json(&note)) {
            self.pieces.insert(*digest);
        }
        Ok(())
    }

    /// A sentence for each place that keeps the name, with what can be done about it.
    pub fn cannot_erase(&self, node: &Node, has_erased: bool) -> Result<Vec<String>> {
        let (ledger, name, mut left) = (node.ledger(), &self.name, Vec::new());
        if !self.on_chain.is_empty() {
            left.push(format!(
                "the name in {} of the chain itself, such as {}; in format 2, actors = \"beside\" under [privacy] keeps later refusals from naming anyone",
                counted(self.on_chain.len(), "entry"),
                joined(self.on_chain.iter().take(EXAMPLES_MAX))
            ));
        }
        if ledger.view()?.governance().terms().iter().any(|term| term.policy.authorities.contains_key(name)) {
            left.push("the authority of that name, in a policy on the chain".into());
        }
        let holders = tokens::list(ledger.folder())?;
        let theirs =
            holders.iter().filter(|holder| holder.name == *name || holder.actor.as_ref() == Some(name));
        for token in BTreeSet::from_iter(theirs.map(|holder| &holder.name)) {
            left.push(format!(
                "their token; run `lazaret token revoke {}`, and then erase again",
                shell_word(token)
            ));
        }
        if self.unread > 0 {
            left.push(format!(
                "{} of content that no running node has, which may be theirs; bring that back, and then erase again",
                counted(self.unread, "piece")
            ));
        }
        let is_waiting = ledger.unrecorded_refusals() > 0 || ledger.permits().recorder.spool_bytes() > 0;
        if has_erased && (is_waiting || !self.pieces.is_empty()) {
            left.push("what was still being recorded, which may be theirs; erase again once they have stopped asking".into());
        }
        left.extend(ALWAYS_LEFT.map(String::from));
        Ok(left)
    }
}
