//! Making a ledger, checking both of its copies, and restoring it from elsewhere.

use std::{collections::BTreeSet, path::Path};

use lazaret_format::{
    Annex, Body, Format, Hash, Head, History, Kind, Policy, PublicKey, Said, Settings, SigningKey,
};

use super::{Exporter, Ledger, Role, View, log::Log};
use crate::{
    Error, Options, Result,
    env::owner,
    store::{Folder, lineages::Chain, rebuild},
};

impl Ledger {
    /// Founds a ledger in `folder` under `policy`, which must list `node_key` among its nodes.
    /// It has format 1, unless the policy carries [`Format::UPGRADE_MARKER`].
    pub fn create(
        folder: impl AsRef<Path>,
        policy: Policy,
        node_key: &SigningKey,
        options: Options,
    ) -> Result<Self> {
        Self::found(&Folder::new(folder.as_ref()), policy, Settings::default(), node_key, options)
    }

    /// Like [`create`](Self::create), in format 2, as `lazaret init` makes it.
    pub fn create_with_settings(
        folder: impl AsRef<Path>,
        mut policy: Policy,
        settings: Settings,
        node_key: &SigningKey,
        options: Options,
    ) -> Result<Self> {
        if settings.keys.iter().any(|key| policy.witnesses.by_key(&key.id()).is_some()) {
            return Err(Error::input(
                "a ledger's first policy cannot have an ML-DSA-44 witness; leave it out, and add it by an amendment",
            ));
        }
        policy.evidence.insert(Format::UPGRADE_MARKER.into(), settings.marker_fields());
        Self::found(&Folder::new(folder.as_ref()), policy, settings, node_key, options)
    }

    fn found(
        folder: &Folder,
        policy: Policy,
        settings: Settings,
        node_key: &SigningKey,
        options: Options,
    ) -> Result<Self> {
        let _acting = owner::act_in(folder.path());
        let refuse_existing = || match folder.holds_ledger() {
            true => Err(Error::input(format!(
                "{} already holds a ledger, which is never overwritten; choose another folder with --ledger",
                folder.path().display()
            ))),
            false => Ok(()),
        };
        refuse_existing()?;
        let now = options.clock.now();
        let origin = policy.origin.clone();
        let chain = Chain::found(
            options.sign(node_key, Hash::ZERO, now, Body::Founded { policy: Box::new(policy) }),
            now,
        )?;
        let lock = folder.create_and_lock()?;
        refuse_existing()?;
        if !folder.node_keys().iter().any(|present| PublicKey::of(present) == PublicKey::of(node_key)) {
            folder.add_node_key(node_key)?;
        }
        let mut store = rebuild::NewStore::begin(folder, &options, chain)?;
        let staged = store.staged();
        if staged.chain().is_upgrade_due() {
            let annex = (settings != Settings::default()).then(|| Annex::Settings(settings.into()));
            let upgrade = Said { body: Body::Upgraded, annex };
            staged.append(options.sign(node_key, staged.chain().ledger(), now, upgrade), now, now)?;
        }
        let chain = staged.chain();
        let head = Head::sign_in(chain.governance().format(), node_key, &origin, chain.position(), now);
        chain.check_head(&head)?;
        store.finish(folder, &head)?;
        Self::open_locked(lock, options, Role::Writer)
    }

    /// Reads every byte of both copies against the head, and repairs either from the other.
    pub fn scrub(&self) -> Result<()> {
        self.read(|view| {
            let exporter = Exporter {
                journal: view.store.journal_path(),
                content: self.content(),
                head: view.committed.clone(),
            };
            exporter.each_entry(0, |_, _| Ok(()))?;
            view.store.scrub(view.size())?;
            self.folder().note_format(view.committed.format())
        })
    }

    /// The content that entries cite and that is missing or damaged here.
    pub fn absent_content(&self) -> Result<Vec<Hash>> {
        let cited = self.read(|view| view.cited_content(0))?;
        let content = self.content();
        let absent = |digest| match content.get(&digest) {
            Err(error) if error.is_shortage() => Some(Err(error)),
            read => (read.is_err() && !content.is_erased(&digest)).then_some(Ok(digest)),
        };
        content.unpacked(cited).into_iter().filter_map(absent).collect()
    }
}

impl View {
    /// The content that the entries from `first` on cite.
    pub(crate) fn cited_content(&self, first: u64) -> Result<BTreeSet<Hash>> {
        let mut kinds = vec![Kind::Issued, Kind::EvidenceAdded, Kind::Violation, Kind::Noted];
        kinds.extend(
            self.governance().terms().iter().any(|term| term.settings.hides_actors).then_some(Kind::Refused),
        );
        let mut cited = BTreeSet::new();
        (self as &dyn Log).each(first, &kinds, |entry| {
            cited.extend(entry.statement().content());
            Ok(())
        })?;
        Ok(cited)
    }
}
